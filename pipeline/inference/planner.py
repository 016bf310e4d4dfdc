"""Choosing the route, and asking it what the draws say and what to run next."""

from dataclasses import replace

from pipeline.chains.plan import Plan
from pipeline.config.estimation import EstimationSettings
from pipeline.inference import exact, large, paper
from pipeline.inference.equilibrium import memory_complaint
from pipeline.inference.evidence import Decision, Evidence, Fit

MOST_ARCS_EXACT = 100_000
MOST_ARCS_RESPONSE = 8_000_000


def route_of(settings: EstimationSettings, n_arcs: int) -> str:
    if settings.route != "auto":
        return settings.route
    if n_arcs <= MOST_ARCS_EXACT:
        return "exact"
    return "response" if n_arcs <= MOST_ARCS_RESPONSE else "bound"


def chain_count(settings: EstimationSettings, n_arcs: int) -> int:
    """Each chain must forget the observed network, which is most of a large fit's work."""
    return settings.chains or (4 if route_of(settings, n_arcs) == "exact" else 2)


def decide(evidence: Evidence) -> Decision:
    """The fit so far and the next plan. Every chain must have finished the present one."""
    if evidence.settings.method == "default":
        return _decide_by_default(evidence)
    if not evidence.plan.legs:
        return Decision(Fit.at_start(evidence.start), paper.first_plan(evidence))
    # The published method gives no right standard error, so the default one follows it for that.
    settings = evidence.settings.model_copy(update={"max_t_ratio": paper.MAX_T_RATIO})
    reference = _decide_by_default(replace(evidence, settings=settings))
    fit = paper.assess(evidence, reference.fit)
    short = "The run is too short to judge. Raise estimation.paper.ee_steps."
    return Decision(fit or reference.fit.judged("not_converged", short), reference.plan)


def interim(evidence: Evidence) -> Fit:
    """The fit from chains that have not finished their plan. It is never final."""
    exactly = route_of(evidence.settings, evidence.start.n_arcs) == "exact"
    fit = (exact if exactly else large).assess(evidence) if _has_begun(evidence) else None
    if evidence.settings.method == "paper" and evidence.plan.legs:
        fit = paper.assess(evidence, fit)
    if fit is None or fit.window is None or fit.pooled is None:
        reason = (
            "No chain has run far enough, so these are the starting (pseudo-likelihood) values."
        )
        return Fit.at_start(evidence.start).judged("not_converged", reason)
    drifting = fit.pooled.drifting(0.5 * fit.fisher_se)
    reasons = [f"The estimates of {evidence.named(drifting)} are still drifting."] * bool(
        drifting.any()
    )
    return fit.judged("not_converged", *reasons, *filter(None, [memory_complaint(fit.window)]))


def _has_begun(evidence: Evidence) -> bool:
    return any(leg.phase == "equilibrium" for leg in evidence.plan.legs)


def _decide_by_default(evidence: Evidence) -> Decision:
    route = route_of(evidence.settings, evidence.start.n_arcs)
    if not _has_begun(evidence):
        leg = (exact if route == "exact" else large).first_leg(evidence)
        return Decision(Fit.at_start(evidence.start), Plan(legs=[*evidence.plan.legs, leg]))
    return exact.decide(evidence) if route == "exact" else large.decide(evidence, route)
