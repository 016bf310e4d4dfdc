"""Fits on folds of the pairs: the composite likelihood, and the pseudo-likelihood at its limit.

Each fold has one chain, and all run at one θ. Their mean dz is the composite likelihood's score,
so the exact route's steps and checks apply to them as to chains on the whole network.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pipeline.chains.schedule import Folds, chain_name
from pipeline.reduce import exact
from pipeline.reduce.draws import Decision, Draws, Fit
from pipeline.reduce.folds.errors import pooled_over_folds
from pipeline.reduce.folds.sizes import (
    folds_used,
    numbers_of_folds,
    tolerance_on_folds,
    wanted_folds,
)
from pipeline.reduce.folds.verdicts import apart, by_pseudolikelihood, composite
from pipeline.words import SMALLER_LAMBDA


def decide(drawn: Draws, why: Sequence[str] = ()) -> Decision:
    """The next schedule, or the final fit. `why` says what ruled out the whole network."""
    settings, schedule, found = drawn.settings, drawn.schedule, drawn.pseudolikelihood
    if found is None or (settings.method == "mple" and found.tolerance != settings.tolerance):
        nothing = Fit.at_start(drawn.start).judged("not_converged", *why)
        return Decision(nothing, schedule, needs_pseudolikelihood=True)
    if settings.method == "mple":
        return Decision(by_pseudolikelihood(drawn, found))
    settled, failed, pending = _climb(drawn)
    if pending:
        return pending
    wanted = wanted_folds(settings, drawn.start)
    if settled and (settled[-1].n_folds == wanted or not settings.folds):
        faults = [f"With {fit.n_folds:,} folds: {fit.reasons[0]}" for fit in failed]
        missed = faults if settled[-1].n_folds != wanted else []
        return Decision(composite(drawn, settled, *why, *missed))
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
    found = drawn.pseudolikelihood
    if found is None:
        return None
    if drawn.settings.method == "mple":
        return by_pseudolikelihood(drawn, found)
    if settled := _climb(drawn)[0]:
        return composite(drawn, settled)
    reason = "No fit on folds has settled yet, so these are the pseudo-likelihood estimates."
    return by_pseudolikelihood(drawn, found).judged("not_converged", reason)


def _climb(drawn: Draws) -> tuple[list[Fit], list[Fit], Decision | None]:
    """The fits that settled, those that failed, and what to run for the first unfinished one."""
    found, settings = drawn.pseudolikelihood, drawn.settings
    assert found
    settled: list[Fit] = []
    failed: list[Fit] = []
    by_pairs = by_pseudolikelihood(drawn, found)
    *numbers, last_resort = numbers_of_folds(drawn)
    for n_folds in [*numbers, last_resort]:
        if n_folds == last_resort and (settled or settings.folds):
            break
        # The pseudo-likelihood has seen more pairs, so it is the better start unless contradicted.
        moved = settled and (not found.exists or apart(settled[-1], by_pairs).any())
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
    tolerance = tolerance_on_folds(drawn, n_folds, used) / math.sqrt(used)
    own = replace(own, settings=own.settings.model_copy(update={"tolerance": tolerance}))
    names = [chain_name(number, n_folds) for number in range(used)]
    lost = [(name, drawn.lost_side_runs[name]) for name in names if name in drawn.lost_side_runs]
    if lost:
        reason = "The chain {} diverged: {}.".format(*lost[0])
        decision = Decision(nothing.judged("not_converged", reason))
    elif not own.schedule.stages:
        decision = Decision(nothing, exact.first_schedule_on_folds(own, theta))
    elif any(len(rows) < own.schedule.draws for rows in own.chains.values()):
        decision = Decision(nothing, own.schedule)
    else:
        decision = exact.decide(own)
    fit = pooled_over_folds(drawn, decision.fit, n_folds)
    if decision.schedule is None:
        return Decision(fit)
    planned = Folds(used=used, stages=decision.schedule.stages, state=decision.schedule.state)
    folds = drawn.schedule.folds | {n_folds: planned}
    return Decision(fit, drawn.schedule.changed(folds=folds))
