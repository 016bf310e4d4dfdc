"""The estimator: what the draws so far say, and what to run next.

    method = "paper"   algorithm_s → paper → the default, for standard errors ─→ EQUILIBRIUM
    method = "mple"    the pseudo-likelihood ─────────────────────────────────→ MPLE
    method = "default", on the whole network, by route:

      exact      controlled → free ─ stays at the observed statistics ────────→ CONVERGED
                               ↓ leaves them
                              held → free ─ stays ────────────────────────────→ CONVERGED
                                      ↓ leaves again
                                     tapered ─────────────────────────────────→ TAPERED
      response   controlled → response side runs → check side runs ─ stay ────→ CONVERGED
      bound      controlled ──────────────────────────────────────────────────→ EQUILIBRIUM

    and on folds, if the network is too large or the above gives no estimate with real errors:

      all folds   the pseudo-likelihood → held → free ─ stays ────────────────→ COMPOSITE
      some folds  the same over all ties → controlled → free, both paired ────→ COMPOSITE

In *controlled* chains, Equilibrium Expectation moves θ. In the other states θ is fixed between
Newton steps: *free* chains test the estimate, *held* ones run under a taper to improve it, and
*tapered* ones are held for good. Any state ends as NOT_CONVERGED when its budget is spent.

The routes are in `exact` and `large`, the folds in `folds.plan`, and `giving_up` says when to go
from the whole network to folds.
"""

from dataclasses import replace

from pipeline.config.estimation import EstimationSettings
from pipeline.reduce import exact, giving_up, large, paper
from pipeline.reduce.draws import Decision, Draws, Fit
from pipeline.reduce.folds import plan as on_folds
from pipeline.reduce.folds.verdicts import beside_attempt
from pipeline.reduce.settling import Limits, faults

MOST_ARCS_EXACT = 100_000
MOST_ARCS_RESPONSE = 8_000_000


def route_of(settings: EstimationSettings, n_arcs: int, is_plain: bool = True) -> str:
    """The route that a fit to the whole network takes."""
    if settings.route != "auto":
        return settings.route
    if n_arcs <= MOST_ARCS_EXACT or not is_plain:
        return "exact"
    return "response" if n_arcs <= MOST_ARCS_RESPONSE else "bound"


def tries_whole_network(settings: EstimationSettings, n_arcs: int, is_plain: bool = True) -> bool:
    if settings.method != "default":
        return settings.method == "paper"
    if settings.folds:
        return settings.folds == 1
    most = MOST_ARCS_RESPONSE if is_plain else MOST_ARCS_EXACT
    return n_arcs <= most or settings.route != "auto"


def may_use_folds(settings: EstimationSettings) -> bool:
    """Whether folds may follow a fit of the whole network. They never follow the bound route."""
    wanted = settings.folds > 1 if settings.folds else settings.route != "bound"
    return wanted and settings.method == "default"


def chain_count(settings: EstimationSettings, n_arcs: int, is_plain: bool = True) -> int:
    """The number of chains on the whole network. A large one has few, as burn-in is most work."""
    if not tries_whole_network(settings, n_arcs, is_plain):
        return 0
    return settings.chains or (4 if route_of(settings, n_arcs, is_plain) == "exact" else 2)


def decide(drawn: Draws) -> Decision:
    """The fit so far and the next schedule. Every chain must have finished the present one."""
    settings = drawn.settings
    if not tries_whole_network(settings, drawn.start.n_arcs, drawn.start.is_plain):
        chosen = settings.folds or settings.method == "mple"
        too_large = "The network is too large to be simulated as a whole."
        return on_folds.decide(drawn, [too_large] * (not chosen))
    decision = _decide_on_whole_network(drawn)
    if may_use_folds(settings) and (why := giving_up.reason(drawn, decision)):
        decision = on_folds.decide(drawn, [why])
        if decision.schedule is None:
            return Decision(beside_attempt(drawn, decision.fit, _interim_on_whole_network(drawn)))
    return decision


def interim(drawn: Draws) -> Fit:
    """The best fit from chains that have not finished their schedule.

    It is `not_converged`, unless a fit on more folds than were wanted has settled.
    """
    conditional = may_use_folds(drawn.settings) or drawn.settings.method == "mple"
    fit = on_folds.interim(drawn) if conditional else None
    if fit and not tries_whole_network(drawn.settings, drawn.start.n_arcs, drawn.start.is_plain):
        return fit
    whole = _interim_on_whole_network(drawn)
    return beside_attempt(drawn, fit, whole) if fit else whole


def _decide_on_whole_network(drawn: Draws) -> Decision:
    if drawn.most_diverged:
        return Decision(_interim_on_whole_network(drawn))
    if drawn.settings.method == "default":
        return _decide_by_default(drawn)
    if not drawn.schedule.stages:
        return Decision(Fit.at_start(drawn.start), paper.first_schedule(drawn))
    # The published method gives no right standard error, so the default one follows it for that.
    keys: dict[str, float] = {"max_t_ratio": paper.MAX_T_RATIO}
    if drawn.start.n_arcs > MOST_ARCS_RESPONSE and _route(drawn) == "bound":
        # To settle would take hours, and the standard errors would still be only bounds.
        keys["max_sweeps"] = drawn.settings.max_sweeps or large.sweeps_for_bound(drawn)
    settings = drawn.settings.model_copy(update=keys)
    reference = _decide_by_default(replace(drawn, settings=settings))
    fit = paper.assess(drawn, reference.fit)
    short = "The run is too short to judge. Raise estimation.paper.ee_steps."
    return Decision(fit or reference.fit.judged("not_converged", short), reference.schedule)


def _interim_on_whole_network(drawn: Draws) -> Fit:
    route = exact if _route(drawn) == "exact" else large
    fit = route.assess(drawn) if _has_begun(drawn) else None
    if drawn.settings.method == "paper" and drawn.schedule.stages:
        fit = paper.assess(drawn, fit)
    if fit is None or fit.window is None or fit.pooled is None:
        reason = (
            "No chain has run far enough, so these are the starting (pseudo-likelihood) values."
        )
        return Fit.at_start(drawn.start).judged("not_converged", reason)
    limits = Limits(drift=0.5 * fit.data_se)
    return fit.judged("not_converged", *faults(drawn, fit.pooled, fit.window, limits))


def _route(drawn: Draws) -> str:
    return route_of(drawn.settings, drawn.start.n_arcs, drawn.start.is_plain)


def _has_begun(drawn: Draws) -> bool:
    return any(stage.phase == "equilibrium" for stage in drawn.schedule.stages)


def _decide_by_default(drawn: Draws) -> Decision:
    route = _route(drawn)
    first = (exact if route == "exact" else large).first_stage(drawn)
    if schedule := giving_up.in_instalments(drawn, first):
        return Decision(Fit.at_start(drawn.start), schedule)
    if not _has_begun(drawn):
        return Decision(Fit.at_start(drawn.start), drawn.schedule.then(first))
    if route == "exact":
        return giving_up.trial_in_instalments(drawn, exact.decide(drawn))
    return large.decide(drawn, route)
