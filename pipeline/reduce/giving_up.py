"""When to leave the whole network for folds.

Left to run, a chain trades a real network for one that the model likes better, and θ moves for as
long as that goes on. Some such fits do settle, however far θ moves and whatever their hubs. So only
what the chains then do can end an attempt, and a cheap one is never cut short.
"""

import math

import numpy as np

from pipeline.chains.schedule import Schedule, Stage
from pipeline.reduce import exact
from pipeline.reduce.batch_means import FEWEST_DRAWS
from pipeline.reduce.draws import Decision, Draws
from pipeline.reduce.equilibrium import mean_theta

# In units of `Start.cost`, and over all chains.
_CHEAP_SWEEP, _PATIENCE = 20_000, 80e6
_SETTLING_SWEEPS = 80  # a chain seldom needs fewer, once θ has far to go
_FIRST_SWEEPS = 1
# A true model leaves θ within a few standard errors of the start, whatever the size.
_FAR_IN_ERRORS, _FAR_IN_LOG_ODDS = 6.0, 0.1
_CLOSE_R_HAT = 1.2
_PARTS_OF_TRIAL = 4


def in_instalments(drawn: Draws, first: Stage) -> Schedule | None:
    """Plan a costly first stage in ever longer parts, with the same draws. None once whole."""
    done = drawn.schedule.draws
    if drawn.settings.method != "default" or done >= first.draws:
        return None
    shortest = max(_FIRST_SWEEPS * drawn.start.n_arcs // first.interval, 2 * FEWEST_DRAWS)
    draws = min(max(2 * done, shortest), first.draws) if _cannot_wait(drawn) else first.draws
    return drawn.schedule.changed(stages=[first.model_copy(update={"draws": draws})])


def trial_in_instalments(drawn: Draws, decision: Decision) -> Decision:
    """Likewise for the first free chains, so that none goes on once they have left."""
    planned = drawn.schedule if drawn.schedule.state == "free" else decision.schedule
    if planned is None or not _is_first_trial(drawn, planned):
        return decision
    first, trial = planned.stages
    whole, done = exact.first_draws(drawn), drawn.schedule.draws - first.draws
    is_watched = _may_be_cut_short(drawn) and _is_costly(drawn) and _moved(drawn).any()
    if done == whole or (is_watched and done and exact.has_left(drawn)):
        return decision
    draws = min(done + math.ceil(whole / _PARTS_OF_TRIAL), whole) if is_watched else whole
    stages = [first, trial.model_copy(update={"draws": draws})]
    fit = decision.fit.judged("not_converged", *decision.fit.reasons)
    return Decision(fit, planned.changed(stages=stages))


def reason(drawn: Draws, decision: Decision) -> str | None:
    """Why the whole network is given up, if it is."""
    fit, schedule = decision.fit, decision.schedule
    if drawn.most_diverged:
        return "Maximum likelihood was given up, as most chains on the whole network diverged."
    if schedule is None and fit.verdict == "not_converged":
        return fit.given_up(
            "Maximum likelihood was given up, as the whole network did not converge"
        )
    if schedule is None and fit.se_method == "upper_bound":
        return fit.given_up("Maximum likelihood was given up, as it gave no standard errors")
    if schedule is None or schedule.side_runs or not _may_be_cut_short(drawn):
        return None
    last, chains = schedule.stages[-1], len(drawn.chains)
    work = (
        sum(stage.draws * stage.interval for stage in schedule.stages) * chains * drawn.start.cost
    )
    is_long = work > _PATIENCE and schedule.state != "tapered"
    if not (is_long or _is_costly(drawn)) or not (moved := _moved(drawn)).any():
        return None
    agree = last.phase == "free" and fit.pooled and fit.pooled.r_hat.max() < _CLOSE_R_HAT
    drifting = fit.pooled and fit.pooled.drifting(fit.data_se).any()
    sweeps = drawn.schedule.draws * last.interval / drawn.start.n_arcs
    if last.phase == "held" or (_is_first_trial(drawn, drawn.schedule) and exact.has_left(drawn)):
        sign = "free chains did not stay near the observed statistics"
    elif last.phase == "equilibrium" and _cannot_wait(drawn):
        sign = "the network is too large to wait for them to settle"
    elif last.phase == "equilibrium" and sweeps >= 0.95 * _SETTLING_SWEEPS and drifting:
        sign = f"they were still drifting after {sweeps:.0f} sweeps"
    elif work > _PATIENCE and not (agree or _is_first_trial(drawn, schedule)):
        sign = "the chains were slow to settle"
    else:
        return None
    return (
        f"Maximum likelihood was given up: on the whole network the estimates of "
        f"{drawn.named(moved)} moved far as the chains left the observed ties behind, and "
        f"{sign}. Set estimation.folds = 1 to insist on it."
    )


def _may_be_cut_short(drawn: Draws) -> bool:
    """Whether a fit may be given up early. Without shared partners, chains settle soon anyway."""
    settings, start = drawn.settings, drawn.start
    by_default = settings.method == "default" and settings.route == "auto"
    if start.given_degrees:  # which hold the hubs, as folds would
        return False
    may_be_slow = start.is_plain and start.has_partners
    return by_default and may_be_slow and not (settings.folds or settings.max_sweeps)


def _is_costly(drawn: Draws) -> bool:
    return drawn.start.n_arcs * drawn.start.cost > _CHEAP_SWEEP


def _is_first_trial(drawn: Draws, schedule: Schedule) -> bool:
    """Whether a schedule ends with the first free chains, and has not lengthened them."""
    phases = [stage.phase for stage in schedule.stages]
    is_short = schedule.stages[-1].draws <= exact.first_draws(drawn)
    return phases == ["equilibrium", "free"] and is_short


def _cannot_wait(drawn: Draws) -> bool:
    proposals = _SETTLING_SWEEPS * drawn.start.n_arcs * len(drawn.chains)
    return _may_be_cut_short(drawn) and proposals * drawn.start.cost > 2 * _PATIENCE


def _moved(drawn: Draws) -> np.ndarray:
    """The terms that moved most, if θ is far from its start both surely and materially."""
    start = drawn.start
    fit = mean_theta(drawn, 0) if drawn.schedule.stages else None
    if fit is None:
        return np.zeros(drawn.n_estimated, bool)
    way = fit.estimate - start.theta[start.estimated]
    far = max(_FAR_IN_ERRORS**2 * drawn.n_estimated, _FAR_IN_LOG_ODDS**2 * start.n_arcs)
    errors = abs(way) / fit.data_se
    return (errors >= 0.5 * errors.max()) & (way @ start.information @ way > far)
