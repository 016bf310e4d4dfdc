"""Fits on folds of the pairs: the composite likelihood, and the pseudo-likelihood at its limit.

Each fold has one chain, and all run at one θ. Their mean dz is the composite likelihood's score,
so the exact route's steps and checks apply to them as to chains on the whole network.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from pipeline.chains.schedule import Folds, Pseudolikelihood, Schedule, chain_name
from pipeline.config.estimation import EstimationSettings
from pipeline.preprocess.model.start import Start
from pipeline.reduce import exact
from pipeline.reduce.batch_means import inverse
from pipeline.reduce.draws import Decision, Draws, Fit
from pipeline.reduce.isolates import with_expected_isolates
from pipeline.reduce.sandwich import sandwich
from pipeline.words import SMALLER_LAMBDA

_USUAL_FOLDS, _FEWEST_FOLDS, _RATIO = 16, 4, 4
_FEWEST_ARCS = 30  # in a fold of the usual number
_USUALLY_USED, _MOST_USED = 16, 64
_FEWEST_EVENTS = 12  # that should inform the rarest term, in the folds used
# The most that a sweep of one fold may cost, in units of `Start.cost`: twice this when large.
_SWEEP_COST = 8000
# Beyond this many folds, reading the network is much of a task, so an early answer uses few.
_MANY_FOLDS, _USED_EARLY = 4096, 4
_CHEAP_SWEEP = 3000  # of all the folds used
_MOST_TOLERANCE = 0.2  # which adds 2% to a standard error
_MOVED = 3.0  # standard errors


def default_folds(start: Start) -> int:
    """The fewest folds, of 4, 16, 32, 64 and so on, that are quick. The model plays no part."""
    if start.n_arcs < _USUAL_FOLDS * _FEWEST_ARCS:
        return _FEWEST_FOLDS
    if start.rejects_outside_fold:  # more would only be slower
        return _USUAL_FOLDS
    affordable = _SWEEP_COST * np.clip(np.sqrt(start.n_arcs / 100_000), 1, 2)
    return max(_USUAL_FOLDS, 2 ** math.ceil(math.log2(start.n_arcs * start.cost / affordable)))


def wanted_folds(settings: EstimationSettings, start: Start) -> int:
    return settings.folds or default_folds(start)


def folds_used(settings: EstimationSettings, start: Start, n_folds: int) -> int:
    """The first so many. More than the usual are used for a rare term, or where all are cheap."""
    used, is_wanted = _USUALLY_USED, n_folds == wanted_folds(settings, start)
    if is_wanted and default_folds(start) <= _USUAL_FOLDS:
        used = n_folds
    if not is_wanted and n_folds > _MANY_FOLDS:
        used = _USED_EARLY
    for_rare_terms = math.ceil(_FEWEST_EVENTS * n_folds / start.events.min())
    used = min(max(used, for_rare_terms), _MOST_USED if is_wanted else _MOST_USED // 2)
    if settings.folds_used:
        used = settings.folds_used if is_wanted else min(settings.folds_used, used)
    return min(used, n_folds)


def decide(drawn: Draws, why: Sequence[str] = ()) -> Decision:
    """The next schedule, or the final fit. `why` says what ruled out the whole network."""
    settings, schedule, found = drawn.settings, drawn.schedule, drawn.schedule.pseudolikelihood
    if found is None or (settings.method == "mple" and found.tolerance != settings.tolerance):
        nothing = Fit.at_start(drawn.start).judged("not_converged", *why)
        return Decision(nothing, schedule, needs_pseudolikelihood=True)
    if settings.method == "mple":
        return Decision(_by_pseudolikelihood(drawn, found))
    settled, failed, pending = _climb(drawn)
    if pending:
        return pending
    wanted = wanted_folds(settings, drawn.start)
    if settled and (settled[-1].n_folds == wanted or not settings.folds):
        faults = [f"With {fit.n_folds:,} folds: {fit.reasons[0]}" for fit in failed]
        missed = faults if settled[-1].n_folds != wanted else []
        return Decision(_composite(drawn, settled, *why, *missed))
    last = next(fit for fit in failed if fit.n_folds == wanted)
    advice = (
        f"The fit settled with {settled[-1].n_folds:,} folds; set estimation.folds to that."
        if settled
        else f"Remove or fix the terms named, try {SMALLER_LAMBDA}, or raise estimation.folds_used."
    )
    reasons = [*why, f"The fit on {wanted:,} folds did not settle.", *last.reasons]
    reasons += [advice] * bool(settled or not settings.max_sweeps)
    return Decision(last.judged("not_converged", *reasons))


def interim(drawn: Draws) -> Fit | None:
    """The best fit that has settled; else the pseudo-likelihood's, which is not final."""
    found = drawn.schedule.pseudolikelihood
    if found is None:
        return None
    if drawn.settings.method == "mple":
        return _by_pseudolikelihood(drawn, found)
    if settled := _climb(drawn)[0]:
        return _composite(drawn, settled)
    reason = "No fit on folds has settled yet, so these are the pseudo-likelihood estimates."
    return _by_pseudolikelihood(drawn, found).judged("not_converged", reason)


def _numbers_of_folds(drawn: Draws) -> list[int]:
    """In the order tried. Many folds settle soonest, and give the next fit its start.

    The last is tried only if all before it failed.
    """
    numbers = [wanted_folds(drawn.settings, drawn.start)]
    is_large_enough = drawn.start.n_arcs >= _USUAL_FOLDS * _FEWEST_ARCS
    while len(numbers) < 2 or (numbers[0] <= _USUAL_FOLDS and is_large_enough):
        if drawn.start.rejects_outside_fold:
            break
        numbers.insert(0, _RATIO * numbers[0])
    return [*numbers, _RATIO * numbers[0]]


def _climb(drawn: Draws) -> tuple[list[Fit], list[Fit], Decision | None]:
    """The fits that settled, those that failed, and what to run for the first unfinished one."""
    found, settings = drawn.schedule.pseudolikelihood, drawn.settings
    assert found
    settled: list[Fit] = []
    failed: list[Fit] = []
    by_pairs = _by_pseudolikelihood(drawn, found)
    *numbers, last_resort = _numbers_of_folds(drawn)
    for n_folds in [*numbers, last_resort]:
        if n_folds == last_resort and (settled or settings.folds):
            break
        # The pseudo-likelihood has seen more pairs, so it is the better start unless contradicted.
        moved = settled and (not found.exists or _apart(settled[-1], by_pairs).any())
        theta = settled[-1].estimate if moved else by_pairs.estimate
        decision = _decide_on(drawn, n_folds, theta)
        if decision.schedule is not None:
            return settled, failed, decision
        (settled if decision.fit.verdict == "converged" else failed).append(decision.fit)
    return settled, failed, None


def _decide_on(drawn: Draws, n_folds: int, theta: np.ndarray) -> Decision:
    used = folds_used(drawn.settings, drawn.start, n_folds)
    own, nothing = drawn.on_folds(n_folds, used), Fit.at_start(drawn.start)
    # The checks measure against one fold's standard error, which is √used times the pooled one.
    tolerance = _tolerance(drawn, n_folds, used) / math.sqrt(used)
    own = replace(own, settings=own.settings.model_copy(update={"tolerance": tolerance}))
    names = [chain_name(number, n_folds) for number in range(used)]
    lost = [(name, drawn.lost_side_runs[name]) for name in names if name in drawn.lost_side_runs]
    if lost:
        reason = "The chain {} diverged: {}.".format(*lost[0])
        decision = Decision(nothing.judged("not_converged", reason))
    elif not own.schedule.stages:
        decision = Decision(nothing, Schedule(stages=[exact.first_stage_on_folds(own, theta)]))
    elif any(len(rows) < own.schedule.draws for rows in own.chains.values()):
        decision = Decision(nothing, own.schedule)
    else:
        decision = exact.decide(own)
    fit = _pooled(drawn, decision.fit, n_folds)
    if decision.schedule is None:
        return Decision(fit)
    folds = drawn.schedule.folds | {n_folds: Folds(used=used, stages=decision.schedule.stages)}
    return Decision(fit, drawn.schedule.changed(folds=folds))


def _tolerance(drawn: Draws, n_folds: int, used: int) -> float:
    """Of the pooled standard error: as on the whole network, where that is cheap.

    Never more than the usual share of one fold's error, so the draws are as many as usual.
    """
    settings, start, usual = drawn.settings, drawn.start, exact.DEFAULT_TOLERANCE
    most = min(usual * math.sqrt(used), _MOST_TOLERANCE)
    if settings.tolerance or n_folds != wanted_folds(settings, start):
        return settings.tolerance or most
    sweep = start.n_arcs * start.cost * used / n_folds
    return min(usual * math.sqrt(max(sweep / _CHEAP_SWEEP, 1)), most)


def _pooled(drawn: Draws, fit: Fit, n_folds: int) -> Fit:
    """From the covariance of a typical fold's estimate to that of the pooled one."""
    found = drawn.schedule.pseudolikelihood
    assert found
    if fit.window is None or fit.pooled is None:
        return replace(Fit.at_start(drawn.start), reasons=fit.reasons, n_folds=n_folds)
    used = len(fit.window.chains)
    offsets = fit.window.trace.dz[..., drawn.start.estimated].mean(axis=1)
    estimates = fit.estimate - (offsets - offsets.mean(axis=0)) @ fit.fisher
    fit = replace(fit, n_folds=n_folds, fold_estimates=estimates)
    if not found.exists:  # a mean varies no more than one of its parts, however they depend
        return replace(fit, se_method="upper_bound")
    information = used * inverse(fit.fisher)
    by_pairs, shared, modelled = with_expected_isolates(found, n_folds)
    # A fold's score is about this multiple of the whole pseudo-likelihood's, pair for pair.
    factor = information @ inverse(by_pairs)
    # Dependence within a fold is in its information already. The rest runs between the folds.
    between = [factor @ one @ factor.T for one in (shared, modelled) if one is not None]
    covariance = sandwich(information, *(information + (1 - 1 / used) * one for one in between))
    assert fit.pooled
    excess = np.zeros(len(covariance))
    if used > 1 and shared.any():  # hubs can make folds differ by more than the model allows
        expected = fit.fisher.diagonal() + used * fit.pooled.covariance.diagonal()
        spread = estimates.var(axis=0, ddof=1)
        apart = spread > expected * chdtri(used - 1, 0.05) / (used - 1)
        excess = apart * (spread - expected) / used
    stretch = np.sqrt(1 + excess / covariance.diagonal())
    return replace(
        fit,
        fisher=covariance * np.outer(stretch, stretch),
        se_method="sandwich",
        own_variance=fit.fisher.diagonal() / used + excess,
    )


def _by_pseudolikelihood(drawn: Draws, found: Pseudolikelihood) -> Fit:
    if not found.exists:
        reason = (
            "The pseudo-likelihood has no finite maximum: some terms predict some ties perfectly. "
            "Remove or fix one of the terms that the warnings name, or the rarest one."
        )
        return Fit.at_start(drawn.start).judged("not_converged", reason)
    variances = [found.own + one for one in with_expected_isolates(found)[1:] if one is not None]
    covariance = sandwich(np.array(found.information), *variances)
    sampling = np.array(found.sampling)
    fit = Fit(np.array(found.estimate), covariance, "sandwich", n_folds=None, sampling=sampling)
    fit = replace(fit, own_variance=inverse(np.array(found.information)).diagonal())
    error = np.sqrt(sampling.diagonal() / covariance.diagonal()).max()
    reason = (
        "The network has too many pairs to use all, so a weighted sample stands for them. That "
        f"adds a Monte Carlo error of up to {error:.2f} standard errors, which they include. Set "
        "estimation.tolerance to insist on less."
    )
    return replace(fit.judged("mple", *[reason] * (not found.complete)), by_folds=(fit,))


def _composite(drawn: Draws, settled: list[Fit], *reasons: str) -> Fit:
    fit, found = settled[-1], drawn.schedule.pseudolikelihood
    assert found
    assert fit.window
    assert fit.n_folds
    # The pseudo-likelihood takes missing ties as absent from other pairs' change statistics.
    by_pairs = () if drawn.start.unobserved else _by_pseudolikelihood(drawn, found).by_folds
    by_folds = (*by_pairs, *settled)
    moving = np.any([_apart(fit, other) for other in by_folds], axis=0)
    used, warnings = len(fit.window.chains), []
    folds = f"{fit.n_folds:,} folds" + f", {used} of them used" * (used < fit.n_folds)
    sentence = (
        f"Report it as a composite likelihood estimate ({folds}), not as maximum likelihood: it "
        "best explains the ties in each random fold of the pairs, given all the other ties."
    )
    if moving.any():
        warnings.append(
            f"The estimates of {drawn.named(moving)} change with the number of folds by more "
            "than their errors allow. In these respects the model does not describe the network, "
            "so say so, and compare them only with fits on as many folds."
        )
    fit = fit.judged("composite", sentence, *reasons)
    return replace(fit, by_folds=by_folds, moving=moving, warnings=tuple(warnings))


def _apart(fit: Fit, other: Fit) -> np.ndarray:
    """The two share their data, so their difference varies no more than the vaguer one does."""
    variance = np.maximum(fit.comparison_variance, other.comparison_variance)
    return abs(fit.estimate - other.estimate) > _MOVED * np.sqrt(variance)
