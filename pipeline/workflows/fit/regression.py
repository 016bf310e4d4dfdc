"""The pseudo-likelihood as tasks: its first sample, the parts of each pass, and their total."""

from collections.abc import Callable
from functools import partial

from ergm_kernels.graphs.graph import Graph
from pipeline.chains.checkpoints import Checkpoint, Checkpoints
from pipeline.cluster.work import Once, Work
from pipeline.files import DamagedFileError
from pipeline.preprocess.model.dyad_scores import Sums
from pipeline.reduce.pseudolikelihood.passes import Regression, count_tasks
from pipeline.reduce.records import Pseudolikelihood, Purpose
from pipeline.store.fit_state import FitState
from pipeline.workflows.rounds import PREPARE

_PART = "pairs"  # and its number; its checkpoint holds its sums


def regression_work(
    state: FitState, purpose: Purpose, is_too_late: Callable[[], bool]
) -> list[Work]:
    """The tasks that come next, all of which can run at once."""
    store, seed, last = state.store.checkpoints, state.settings.seed, state.saved.pseudolikelihood
    keep = partial(_keep, state)
    if last is None or not last.serves(purpose):
        return [
            Once("pseudolikelihood", partial(_first, store, seed, purpose), [PREPARE], then=keep)
        ]
    parts = [
        Checkpoint(f"{_PART}{k + 1}", last.passes) for k in range(count_tasks(last, state.start))
    ]
    missing: list[Work] = [
        Once(
            part.name,
            partial(_sum_part, store, seed, last, task, part),
            [PREPARE],
            is_too_late=is_too_late,
            then=partial(_count_as_done, state),
        )
        for task, part in enumerate(parts)
        if part.draws not in state.progress(part.name).checkpoints
    ]
    total = partial(_total, store, seed, last, parts)
    return missing or [Once("pseudolikelihood", total, [part.name for part in parts], then=keep)]


def _count_as_done(state: FitState, part: Checkpoint) -> None:
    state.progress(part.name).checkpoints, state.unsaved = [part.draws], True


def _keep(state: FitState, found: Pseudolikelihood | Checkpoint) -> None:
    """Take up a new estimate, or else forget the part that was found to be damaged."""
    if isinstance(found, Checkpoint):
        state.forget(found.name)
    else:
        chains = state.saved.chains
        state.saved.chains = {name: chains[name] for name in chains if not name.startswith(_PART)}
        state.saved.pseudolikelihood = found
    state.save()


def _regression(store: Checkpoints, seed: int, purpose: Purpose) -> Regression:
    # Nothing changes these arrays, so the workers of a machine share them.
    graph = store.shared("graph", Graph, mapped=True)
    return Regression(store.prepared(for_fold=True), graph, seed, purpose)


def _first(store: Checkpoints, seed: int, purpose: Purpose) -> Pseudolikelihood:
    return _regression(store, seed, purpose).first()


def _sum_part(
    store: Checkpoints, seed: int, last: Pseudolikelihood, task: int, part: Checkpoint
) -> Checkpoint:
    store.save(part, sums=_regression(store, seed, last.purpose).part(last, task))
    return part


def _total(
    store: Checkpoints, seed: int, last: Pseudolikelihood, parts: list[Checkpoint]
) -> Pseudolikelihood | Checkpoint:
    total = None
    for part in parts:  # in order, so that the workers' number cannot change the last bits
        try:
            sums = store.load(part, "sums", Sums)
        except DamagedFileError:
            return part
        total = total.plus(sums) if total else sums
    assert total
    return _regression(store, seed, last.purpose).after_pass(last, total)
