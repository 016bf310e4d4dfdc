"""What to run for a fit on folds: first the pseudo-likelihood, and then the folds' chains.

Where every fold has a chain, all run at one θ. Their mean dz is then the composite likelihood's
score, so the exact route's steps and checks apply as on the whole network. Where only some have
one, they are `paired`.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pipeline.chains.schedule import Folds, Schedule, chain_name
from pipeline.preprocess.formula.remedies import remedy
from pipeline.reduce import exact
from pipeline.reduce.draws import Decision, Draws, Fit
from pipeline.reduce.folds import paired
from pipeline.reduce.folds.errors import pooled_over_folds
from pipeline.reduce.folds.sizes import folds_used, unpaired_tolerance, wanted_folds
from pipeline.reduce.folds.verdicts import by_pseudolikelihood, composite
from pipeline.reduce.pseudolikelihood.closed_form import has_closed_form
from pipeline.reduce.records import SHARE_OF_TOLERANCE, Purpose

_FALLING_BACK = (4, 16)  # times the folds wanted: the more there are, the sooner they settle


def decide(drawn: Draws, why: Sequence[str] = ()) -> Decision:
    """The next schedule, or the final fit. `why` says what ruled out the whole network."""
    settings = drawn.settings
    failed: list[Fit] = []
    if settings.method == "mple":
        is_likelihood = has_closed_form(settings, drawn.start)
        purpose = Purpose(
            by_arc=not is_likelihood,
            takes_every_tie=True,
            tolerance=settings.tolerance,
            is_likelihood=is_likelihood,
        )
        if waiting := _waiting_for(drawn, purpose):
            return waiting
        assert drawn.pseudolikelihood
        return Decision(by_pseudolikelihood(drawn, drawn.pseudolikelihood))
    for n_folds in _numbers_of_folds(drawn):
        decision = _waiting_for(drawn, _purpose(drawn, n_folds), *why) or _decide_on(drawn, n_folds)
        if decision.schedule is not None:
            return decision
        if decision.fit.verdict == "converged":
            faults = [
                fit.given_up(f"A fit on {fit.n_folds:,} folds was given up") for fit in failed
            ]
            return Decision(composite(drawn, decision.fit, *why, *faults))
        failed.append(decision.fit)
    advice = "Raise estimation.folds" if settings.folds else "Raise estimation.max_sweeps"
    reasons = [*why, f"The fit on {failed[0].n_folds:,} folds did not settle.", *failed[0].reasons]
    change = remedy(drawn.labels, drawn.start.weighted_forms)
    reasons += [f"{advice}, remove or fix the terms named, or try {change}."] * (
        not settings.max_sweeps
    )
    return Decision(failed[0].judged("not_converged", *reasons))


def interim(drawn: Draws) -> Fit | None:
    """A fit on the folds that have finished, if they have settled; else the pseudo-likelihood."""
    if (found := drawn.pseudolikelihood) is None:
        return None
    for n_folds in _numbers_of_folds(drawn) * (drawn.settings.method == "default"):
        if not (planned := drawn.schedule.folds.get(n_folds)):
            break
        own = drawn.on_folds(n_folds, planned.used)
        done = [len(rows) >= own.schedule.draws for rows in own.chains.values()]
        used = [*done, False].index(False)
        if used == planned.used or (planned.paired and used >= _first_used(drawn, n_folds)):
            fit = _decide_on(drawn, n_folds, used).fit
            if fit.verdict == "converged":
                return composite(drawn, fit)
    if drawn.start.swaps:  # each tie follows from the others, so there is no pseudo-likelihood
        return None
    fit = by_pseudolikelihood(drawn, found)
    if drawn.settings.method == "mple" or not found.exists:
        return fit
    reason = "No fit on folds has settled yet, so this is the pseudo-likelihood's, over dyads."
    # It takes missing ties as absent from other pairs' change statistics.
    return fit.judged("not_converged" if drawn.start.unobserved else "mple", reason, *fit.reasons)


def _numbers_of_folds(drawn: Draws) -> list[int]:
    """The numbers to try, each only if those before it failed."""
    start, wanted = drawn.start, wanted_folds(drawn.settings, drawn.start)
    more = [wanted * times for times in _FALLING_BACK if not drawn.settings.folds]
    return [wanted, *more[: 1 if start.rejects_outside_fold else None]]


def _can_pair(drawn: Draws) -> bool:
    found = drawn.pseudolikelihood
    has_failed = found and found.has_every_tie and not (found.exists or found.next_size)
    return not (drawn.start.rejects_outside_fold or has_failed)


def _first_used(drawn: Draws, n_folds: int) -> int:
    return folds_used(drawn.settings, drawn.start, n_folds, _can_pair(drawn))


def _is_paired(drawn: Draws, n_folds: int) -> bool:
    if planned := drawn.schedule.folds.get(n_folds):
        return planned.paired
    return _can_pair(drawn) and _first_used(drawn, n_folds) < n_folds


def _purpose(drawn: Draws, n_folds: int) -> Purpose:
    if not _is_paired(drawn, n_folds):
        return Purpose()
    tolerance = drawn.settings.tolerance
    return Purpose(takes_every_tie=True, tolerance=tolerance and tolerance * SHARE_OF_TOLERANCE)


def _waiting_for(drawn: Draws, purpose: Purpose, *why: str) -> Decision | None:
    found = drawn.pseudolikelihood
    if found and found.serves(purpose) and not found.next_size:
        return None
    nothing = Fit.at_start(drawn.start).judged("not_converged", *why)
    return Decision(nothing, drawn.schedule, needs_pseudolikelihood=purpose)


def _decide_on(drawn: Draws, n_folds: int, used: int | None = None) -> Decision:
    found, settings = drawn.pseudolikelihood, drawn.settings
    assert found
    planned, is_paired = drawn.schedule.folds.get(n_folds), _is_paired(drawn, n_folds)
    # Unpaired chains all count once they have run, since fewer would leave ties out.
    is_asked = is_paired and settings.folds_used
    used = used or max(_first_used(drawn, n_folds), planned.used if planned and not is_asked else 0)
    own = drawn.on_folds(n_folds, used)
    fit = replace(Fit.at_start(drawn.start), n_folds=n_folds)
    names = [chain_name(number, n_folds) for number in range(used)]
    if lost := [
        (name, drawn.lost_side_runs[name]) for name in names if name in drawn.lost_side_runs
    ]:
        return Decision(fit.judged("not_converged", "The chain {} diverged: {}.".format(*lost[0])))
    schedule: Schedule | None
    further = None
    if not planned:
        first = paired.first_schedule if is_paired else exact.first_schedule_on_folds
        schedule = first(own, np.array(found.estimate))
    elif any(len(rows) < own.schedule.draws for rows in own.chains.values()):
        schedule = own.schedule
    elif is_paired:
        (fit, schedule, used), further = paired.decide(own, found), 0.0
    else:
        tolerance = unpaired_tolerance(settings, drawn.start, n_folds, used)
        decision = exact.decide(
            replace(own, settings=settings.model_copy(update={"tolerance": tolerance}))
        )
        fit, schedule = pooled_over_folds(drawn, decision.fit, n_folds), decision.schedule
        further = decision.further_draws
    if schedule is None:
        return Decision(fit)
    planned = Folds(used=used, stages=schedule.stages, state=schedule.state, paired=is_paired)
    schedule = drawn.schedule.changed(folds=drawn.schedule.folds | {n_folds: planned})
    return Decision(fit, schedule, further_draws=further)
