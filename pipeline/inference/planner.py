"""Choosing the route, and asking it what the draws say and what to run next.

The whole network comes first. Where that gives no estimate with real standard errors, folds do.
"""

from dataclasses import replace

from pipeline.config.estimation import EstimationSettings
from pipeline.inference import composite, exact, giving_up, large, paper
from pipeline.inference.equilibrium import memory_complaint
from pipeline.inference.evidence import Decision, Evidence, Fit

MOST_ARCS_EXACT = 100_000
MOST_ARCS_RESPONSE = 8_000_000


def route_of(settings: EstimationSettings, n_arcs: int) -> str:
    """That of a fit to the whole network."""
    if settings.route != "auto":
        return settings.route
    if n_arcs <= MOST_ARCS_EXACT:
        return "exact"
    return "response" if n_arcs <= MOST_ARCS_RESPONSE else "bound"


def tries_whole_network(settings: EstimationSettings, n_arcs: int) -> bool:
    if settings.method != "default":
        return settings.method == "paper"
    if settings.folds:
        return settings.folds == 1
    return n_arcs <= MOST_ARCS_RESPONSE or settings.route != "auto"


def may_use_folds(settings: EstimationSettings) -> bool:
    """Not after the bound route, which is taken only by those who ask for it."""
    wanted = settings.folds > 1 if settings.folds else settings.route != "bound"
    return wanted and settings.method == "default"


def chain_count(settings: EstimationSettings, n_arcs: int) -> int:
    """On the whole network. Each must forget the observed one: most of a large fit's work."""
    if not tries_whole_network(settings, n_arcs):
        return 0
    return settings.chains or (4 if route_of(settings, n_arcs) == "exact" else 2)


def decide(evidence: Evidence) -> Decision:
    """The fit so far and the next plan. Every chain must have finished the present one."""
    settings = evidence.settings
    if not tries_whole_network(settings, evidence.start.n_arcs):
        chosen = settings.folds or settings.method == "mple"
        too_large = "The network is too large to be simulated as a whole."
        return composite.decide(evidence, [too_large] * (not chosen))
    decision = _decide_on_whole_network(evidence)
    if may_use_folds(settings) and (why := giving_up.reason(evidence, decision)):
        return composite.decide(evidence, [why])
    return decision


def interim(evidence: Evidence) -> Fit:
    """The best fit from chains that have not finished their plan.

    It is `not_converged`, unless a fit on more folds than were wanted has settled.
    """
    conditional = may_use_folds(evidence.settings) or evidence.settings.method == "mple"
    fit = composite.interim(evidence) if conditional else None
    return fit or _interim_on_whole_network(evidence)


def _decide_on_whole_network(evidence: Evidence) -> Decision:
    if evidence.most_diverged:
        return Decision(_interim_on_whole_network(evidence))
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


def _interim_on_whole_network(evidence: Evidence) -> Fit:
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
    first = (exact if route == "exact" else large).first_leg(evidence)
    if plan := giving_up.in_instalments(evidence, first):
        return Decision(Fit.at_start(evidence.start), plan)
    if not _has_begun(evidence):
        return Decision(Fit.at_start(evidence.start), evidence.plan.then(first))
    return exact.decide(evidence) if route == "exact" else large.decide(evidence, route)
