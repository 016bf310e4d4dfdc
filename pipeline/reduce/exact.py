"""The route for networks small enough to simulate at a fixed θ, and for folds.

`planner` draws its states. Within a state, Newton steps improve θ from stage to stage.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ergm_kernels.terms.curved import DECAY_LIMITS
from pipeline.chains.schedule import Phase, Schedule, Stage, sweep
from pipeline.preprocess.formula.remedies import remedy
from pipeline.reduce import batch_means as stats
from pipeline.reduce import settling
from pipeline.reduce.draws import Decision, Draws, Fit
from pipeline.reduce.equilibrium import controller_stage, mean_theta
from pipeline.reduce.newton import (
    LONGEST_REWEIGHTED,
    Newton,
    can_reweight,
    escaped_terms,
    frozen_terms,
    read_step,
)
from pipeline.reduce.running_off import decay_out_of_range, decays_beyond_limits, why_no_estimate
from pipeline.reduce.settling import Limits
from pipeline.words import FEWER_HUBS

DEFAULT_TOLERANCE = 0.05
_MOST_R_HAT = 1.05
_LEFT_AT = 2.5  # free chains whose mean is this far off, in that metric, have left
_MAX_DEVIATION = 25.0  # in widths of the taper
# The first free chains are given up when an effective draw takes more than both of these.
_SLOW_SWEEPS, _SLOW_PROPOSALS = 150, 250_000
# The second may also take this many times what the held ones would need, or this many proposals.
_FREE_PATIENCE, _FREE_PROPOSALS = 15, 100e6
_AFFORDABLE_PROPOSALS = 100e6  # after which a tapered fit settles for less than the default
# Chains that drift, or are this far apart, after both of these would take hours to settle, if ever.
_WILD_R_HAT, _SETTLING_SWEEPS, _SETTLING_PROPOSALS = 1.5, 1000, 50e6


class _Tuning(NamedTuple):
    least_sweep: int
    fewest_draws: int  # in a stage
    near: float  # held chains this close to the observed statistics are let free
    margin: float  # θ is moved when that would change a t-ratio by this share of its bound


_ON_WHOLE_NETWORK = _Tuning(least_sweep=500, fewest_draws=100, near=0.7, margin=0.75)
# A fold's dz is more nearly linear in θ, and its short chains overrate their effective draws.
_ON_FOLDS = _Tuning(least_sweep=100, fewest_draws=32, near=1.5, margin=0.5)


def first_stage(drawn: Draws) -> Stage:
    length, theta = _sweep(drawn), drawn.start.theta.tolist()
    return controller_stage(
        "equilibrium", 80 * max(length, 2000), length, length, theta=theta, tapered=True
    )


def first_schedule_on_folds(drawn: Draws, theta: np.ndarray) -> Schedule:
    return Schedule(stages=[_fixed_stage(drawn, "held", theta, first_draws(drawn))], state="held")


def assess(drawn: Draws) -> Fit | None:
    """The best estimate that the draws so far give."""
    for index in reversed(range(len(drawn.schedule.stages))):
        phase = drawn.schedule.stages[index].phase
        if phase == "equilibrium":
            return mean_theta(drawn, index)
        if phase in ("held", "free") and not escaped_terms(drawn, index).any():
            newton = read_step(drawn, index)
            if newton and newton.effective >= 4 * drawn.n_estimated and newton.distance < 1:
                return newton.fit
    return None


def decide(drawn: Draws) -> Decision:
    """Give the fit so far and the next schedule, once every chain has finished this one."""
    state, index = drawn.schedule.state, len(drawn.schedule.stages) - 1
    if state == "controlled":
        return _after_controller(drawn)
    if state == "free" and (escaped := escaped_terms(drawn, index)).any():
        return _fall_back(drawn, f"ran away from the observed {drawn.named(escaped)}")
    if (newton := read_step(drawn, index)) is None:
        return _after_singular(drawn)
    beyond = decays_beyond_limits(drawn, newton.stage, newton.fit, newton.pooled.error)
    is_clear = newton.effective >= _effective_for_step(drawn) / 2 and newton.distance < _LEFT_AT
    if is_clear and beyond.any():
        return Decision(newton.fit.judged("not_converged", decay_out_of_range(drawn, beyond)))
    faults = _faults(drawn, newton)
    ends = {"free": _end_of_free, "held": _end_of_held, "tapered": _end_of_tapered}
    if ended := ends[state](drawn, newton, faults):
        why = ended.fit.verdict != "not_converged" and why_no_estimate(drawn, newton.fit)
        return Decision(newton.fit.judged("not_converged", why)) if why else ended
    schedule = _next_schedule(drawn, newton)
    needed = min(newton.draws * _shortfall(drawn, newton), budget(drawn))
    further = max(needed - newton.draws - (schedule.draws - drawn.schedule.draws), 0)
    return replace(_within_budget(drawn, newton.fit, faults, schedule), further_draws=further)


def _end_of_free(drawn: Draws, newton: Newton, faults: list[str]) -> Decision | None:
    if not faults:
        return Decision(newton.fit.judged("converged"))
    why = _why_give_up_free(drawn, newton)
    return _fall_back(drawn, why) if why else None


def _end_of_held(drawn: Draws, newton: Newton, faults: list[str]) -> Decision | None:
    """Held chains end a fit only by failing. Otherwise `_next_schedule` lets them go free."""
    if _has_had_long_enough(drawn, "held"):
        drifting = newton.pooled.drifting(newton.fit.data_se)
        if drifting.any() or newton.pooled.r_hat.max() > _WILD_R_HAT:
            return _never_settles(drawn, _with_way_travelled(drawn, newton.fit), faults)
    return None


def _end_of_tapered(drawn: Draws, newton: Newton, faults: list[str]) -> Decision | None:
    fit = newton.fit.judged(
        "tapered",
        "The plain model is unstable here: left free at this estimate, the chains "
        f"{drawn.schedule.why_tapered}.",
        "The figures are those of the tapered model (Fellows and Handcock 2017), which holds the "
        "statistics near the observed ones; report it as such. For a plain fit, with no taper, "
        f"try {_remedy(drawn)}, more attribute terms, or {FEWER_HUBS}.",
    )
    if not faults:
        return Decision(fit)
    if not _is_as_good_as_affordable(drawn, newton):
        return _end_of_held(drawn, newton, faults)
    warning = (
        "The simulated networks change slowly here, so the run stopped at a Monte Carlo error of "
        f"up to {(newton.pooled.error / fit.data_se).max():.2f} standard errors, which the "
        "standard errors include. Set estimation.tolerance to insist on less."
    )
    return Decision(replace(fit, warnings=(warning,)))


def _remedy(drawn: Draws) -> str:
    return remedy(drawn.labels, drawn.start.weighted_forms)


def _tuning(drawn: Draws) -> _Tuning:
    return _ON_WHOLE_NETWORK if drawn.n_folds == 1 else _ON_FOLDS


def _sweep(drawn: Draws) -> int:
    return sweep(drawn.start.sweep, _tuning(drawn).least_sweep)


def _tolerance(drawn: Draws) -> float:
    return drawn.settings.tolerance or DEFAULT_TOLERANCE


def _effective_for_step(drawn: Draws) -> float:
    """The fewest effective draws whose covariance is not too noisy to invert."""
    return max(80, 10 * drawn.n_estimated)


def _effective_for_t_ratio(drawn: Draws) -> float:
    return (1.7 / drawn.settings.max_t_ratio) ** 2


def _effective_wanted(drawn: Draws) -> float:
    for_t_ratio = _effective_for_t_ratio(drawn)
    return max(1.1 / _tolerance(drawn) ** 2, for_t_ratio, _effective_for_step(drawn))


def budget(drawn: Draws) -> float:
    """The draws, of about a sweep each, after which a chain is given no more."""
    if drawn.settings.max_sweeps:
        return drawn.settings.max_sweeps
    if drawn.n_folds > 1:  # more folds are there to try
        sweeps = max(100.0, 1e5 / _sweep(drawn)) * max(_effective_wanted(drawn), 400)
        # The unobserved pairs vary in every fold, and add noise but no information.
        return sweeps * (1 + 2 * drawn.start.unobserved * drawn.n_folds) / len(drawn.chains)
    sweeps = max(200.0, 2e6 / _sweep(drawn)) * max(_effective_wanted(drawn), 400)
    return max(sweeps / len(drawn.chains), 5000)


def _spent(schedule: Schedule, *phases: str) -> int:
    return sum(stage.draws for stage in schedule.stages if stage.phase in phases)


def _within_budget(drawn: Draws, fit: Fit, faults: list[str], schedule: Schedule) -> Decision:
    if (sweeps := _spent(drawn.schedule, "equilibrium", "held", "free")) < budget(drawn):
        return Decision(fit.judged("not_converged", *faults), schedule)
    advice = (
        f"The chains made {sweeps:,} sweeps each. Set estimation.max_sweeps above that "
        f"to go on. Or try {_remedy(drawn)}, or {FEWER_HUBS}."
    )
    return Decision((assess(drawn) or fit).judged("not_converged", *faults, advice))


def _fixed_stage(
    drawn: Draws, phase: Phase, theta: np.ndarray, draws: float, **rest: object
) -> Stage:
    spread = drawn.everywhere(theta, drawn.start.theta)
    for decay in drawn.start.curved + 1:
        spread[decay] = float(np.clip(spread[decay], *DECAY_LIMITS))
    draws = max(int(draws), _tuning(drawn).fewest_draws)
    return Stage.of(phase, draws, _sweep(drawn), theta=spread, tapered=phase == "held", **rest)


def free_stage(drawn: Draws, theta: np.ndarray, draws: float) -> Stage:
    start = drawn.start
    widths = 1 / np.sqrt(start.taper[start.estimated])
    if drawn.n_folds > 1:  # a rare term's may be less than one tie
        widths = np.maximum(widths, start.scale[start.estimated])
    max_deviation = _MAX_DEVIATION * widths
    return _fixed_stage(drawn, "free", theta, draws, max_deviation=max_deviation.tolist())


def first_draws(drawn: Draws) -> int:
    """The length of the first stage at a fixed θ."""
    return max(int(8 * _effective_for_step(drawn) / len(drawn.chains)), _tuning(drawn).fewest_draws)


def _after_controller(drawn: Draws) -> Decision:
    schedule = drawn.schedule
    fit = mean_theta(drawn, len(schedule.stages) - 1)
    assert fit
    assert fit.pooled
    assert fit.window
    drifting = fit.pooled.drifting(fit.data_se)
    faults = settling.faults(drawn, fit.pooled, fit.window, Limits(drift=fit.data_se))
    if drifting.any() and _has_had_long_enough(drawn, "equilibrium"):
        return _never_settles(drawn, fit, faults)
    if faults and schedule.stages[-1].draws < budget(drawn) / 8:
        return _within_budget(drawn, fit, faults, schedule.lengthened(2))
    free = free_stage(drawn, fit.estimate, first_draws(drawn))
    return _within_budget(drawn, fit, faults, schedule.then(free, state="free"))


def _has_had_long_enough(drawn: Draws, phase: str, share: float = 1.0) -> bool:
    """Whether chains should have settled by now, unless the user has said how long to wait."""
    sweeps = _spent(drawn.schedule, phase) / share
    costly = sweeps * _sweep(drawn) * len(drawn.chains) > _SETTLING_PROPOSALS
    return costly and sweeps >= _SETTLING_SWEEPS and not drawn.settings.max_sweeps


def _controllers_fit(drawn: Draws) -> Fit:
    fit = mean_theta(drawn, [stage.phase for stage in drawn.schedule.stages].index("equilibrium"))
    assert fit
    return fit


def _with_way_travelled(drawn: Draws, fit: Fit) -> Fit:
    """Add the drift since the start to the error, which chains that do not mix understate."""
    if drawn.n_folds > 1:
        return fit
    first = _controllers_fit(drawn)
    assert fit.pooled
    assert first.pooled
    travelled = np.diag((fit.estimate - first.estimate) ** 2) + first.pooled.covariance
    return replace(fit, pooled=replace(fit.pooled, covariance=fit.pooled.covariance + travelled))


def _never_settles(drawn: Draws, fit: Fit, faults: list[str]) -> Decision:
    advice = (
        "Even held near the observed statistics, the simulated networks go on changing in ways "
        f"that the terms do not capture. Try {_remedy(drawn)}, terms for degrees or groups, or "
        f"{FEWER_HUBS}. Or set estimation.max_sweeps to go on."
    )
    return Decision(fit.judged("not_converged", *faults, advice))


def _after_singular(drawn: Draws) -> Decision:
    schedule = drawn.schedule
    fit = assess(drawn) or Fit.at_start(drawn.start)
    window = drawn.window(len(schedule.stages) - 1, skip=0.1)
    terms = drawn.named(frozen_terms(drawn, window).sum(axis=0) > 0)
    if schedule.stages[-1].phase == "free" and schedule.stages[-1].draws > 2000:
        return _fall_back(drawn, f"froze in {terms}")
    fault = (
        f"The statistics of {terms} do not vary freely in the simulated networks, so their "
        "covariance is singular and the estimate may not exist. Remove or fix a term."
    )
    longer = schedule.lengthened(3) if schedule.stages[-1].draws <= 2000 else None
    return Decision(fit.judged("not_converged", fault), longer)


def _is_as_good_as_affordable(drawn: Draws, newton: Newton) -> bool:
    """Whether a slow tapered fit, of which no precision was asked, has settled well enough."""
    settings, draws = drawn.settings, _spent(drawn.schedule, "equilibrium", "held", "free")
    spent = draws * len(drawn.chains)
    if settings.tolerance or spent < max(_AFFORDABLE_PROPOSALS / _sweep(drawn), 4000):
        return False
    rough = settings.model_copy(update={"tolerance": 0.15, "max_t_ratio": 3 * settings.max_t_ratio})
    return not _faults(replace(drawn, settings=rough), newton)


def limits(drawn: Draws, tolerance: float, se: np.ndarray, measured: float = 1.0) -> Limits:
    """What chains at a fixed θ must meet, for a Monte Carlo error of this share of `se`.

    The standard errors are to be as precise. `measured` is the share of them that the draws give.
    """
    fewest = max(_effective_for_step(drawn), measured * 0.5 / tolerance**2)
    return Limits(tolerance * se, _MOST_R_HAT, drawn.settings.max_t_ratio, tolerance * se, fewest)


def _faults(drawn: Draws, newton: Newton) -> list[str]:
    """What keeps this stage's estimate from being final."""
    wanted = limits(drawn, _tolerance(drawn), newton.fit.data_se)
    return settling.faults(drawn, newton.pooled, newton.window, wanted)


def _shortfall(drawn: Draws, newton: Newton) -> float:
    """How many times its present draws the estimate will probably need to pass the checks."""
    wanted = limits(drawn, _tolerance(drawn), newton.fit.data_se)
    effective = max(1.1 * wanted.effective, _effective_for_t_ratio(drawn))
    for_error = 1.1 * (newton.pooled.error / wanted.error).max() ** 2
    return float(max(for_error, effective / max(newton.effective, 1)))


def _next_schedule(drawn: Draws, newton: Newton) -> Schedule:
    tuning = _tuning(drawn)
    schedule, stage, terms = drawn.schedule, newton.stage, drawn.n_estimated
    needed, theta = _effective_for_step(drawn), newton.stepped()

    def lengthened(factor: float) -> Schedule:
        return schedule.lengthened(1 + (factor - 1) * newton.draws / stage.draws)

    far_off = newton.distance > 1.5 and newton.effective > 3 * terms
    # A short step is safe from a rougher covariance.
    enough = needed / 2 if newton.distance < 1 else needed
    if newton.effective < enough and not far_off:
        return lengthened(float(np.clip(1.1 * enough / max(newton.effective, 1), 1.25, 3)))

    to_step = newton.draws * min(needed / newton.effective, 4)
    if schedule.state == "held":
        if newton.distance**2 - terms / newton.effective > tuning.near**2:
            return schedule.then(_fixed_stage(drawn, "held", theta, stage.draws))
        # The tapered model's estimate is near the plain one's, but is not the same.
        return schedule.then(free_stage(drawn, theta, to_step), state="free")
    factor = float(np.clip(_shortfall(drawn, newton), 1.2, 2.5))
    if (miss := abs(newton.window.t_ratio).max()) <= tuning.margin * drawn.settings.max_t_ratio:
        return lengthened(factor)
    draws = to_step  # since a long step is seldom the last
    if newton.distance < LONGEST_REWEIGHTED:
        # The further θ moves, the more of the draws must be made there, where it may be unstable.
        draws = newton.draws * (max(factor, 1 + 2 * miss) - can_reweight(drawn))
    moved = _fixed_stage(drawn, stage.phase, theta, draws)
    return schedule.then(moved.model_copy(update={"max_deviation": stage.max_deviation}))


def _last_held(drawn: Draws) -> Newton | None:
    held = [k for k, stage in enumerate(drawn.schedule.stages) if stage.phase == "held"]
    return read_step(drawn, held[-1]) if held else None


def has_left(drawn: Draws) -> bool:
    """Whether the latest free chains have escaped, or are far from the observed statistics."""
    index = len(drawn.schedule.stages) - 1
    newton = read_step(drawn, index)
    return bool(escaped_terms(drawn, index).any() or (newton and newton.distance > _LEFT_AT))


def _why_give_up_free(drawn: Draws, newton: Newton) -> str | None:
    worst = abs(newton.window.t_ratio) >= 0.7 * abs(newton.window.t_ratio).max()
    if newton.distance > _LEFT_AT and newton.effective > 3 * drawn.n_estimated:
        return f"settled far from the observed {drawn.named(worst)}"
    if (apart := newton.pooled.r_hat > _WILD_R_HAT).any() and _has_had_long_enough(
        drawn, "free", 0.4
    ):
        return f"stayed far from each other in {drawn.named(apart)}"
    held, chains, wanted = _last_held(drawn), len(drawn.chains), _effective_wanted(drawn)
    cheap = _SLOW_PROPOSALS / _sweep(drawn) * wanted / chains
    limit = max(_SLOW_SWEEPS * wanted / chains, cheap)
    if held:
        patience = _FREE_PATIENCE * held.draws / held.effective * wanted
        affordable = max(cheap, _FREE_PROPOSALS / _sweep(drawn) / chains)
        limit = min(max(patience, affordable), budget(drawn) / 2)
    # Give up as soon as the outlook is hopeless, not only when the patience has run out.
    outlook = newton.draws * wanted / max(newton.effective, 1)
    spent = _spent(drawn.schedule, "free")
    if spent > 2 * limit or (spent > limit / 8 and outlook > limit):
        slowness = stats.effective_size(newton.window.dz)
        slowest = drawn.named(slowness <= 1.2 * slowness.min())
        return f"swung too widely and slowly to settle, above all in {slowest}"
    return None


def _fall_back(drawn: Draws, why: str) -> Decision:
    """Go from free chains to held ones: for a better θ the first time, and for good the second."""
    if drawn.n_folds > 1:
        fit = assess(drawn) or Fit.at_start(drawn.start)
        return Decision(fit.judged("not_converged", f"Left free, the chains {why}."))
    index = [stage.phase for stage in drawn.schedule.stages].index("equilibrium")
    held, fit = _last_held(drawn), _controllers_fit(drawn)
    theta, draws = fit.estimate, float(first_draws(drawn))
    if held:
        fit, theta = held.fit, held.stepped()
        draws = held.draws * min(_effective_wanted(drawn) / held.effective, 2)
    # What the chains ran into may outlast the taper's pull, so they start again.
    back = _fixed_stage(drawn, "held", theta, drawn.schedule.stages[index].draws, restart=True)
    stage = _fixed_stage(drawn, "held", theta, draws)
    state = {"state": "tapered", "why_tapered": why} if held else {"state": "held"}
    fit = fit.judged("not_converged", f"Left free, the chains {why}.")
    return Decision(fit, drawn.schedule.then(back, stage, **state))
