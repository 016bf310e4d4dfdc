"""The maximum pseudo-likelihood estimate, and the variance of its score.

The score is a sum over dyads. If two dyads' scores are correlated only when they share a node, the
variance comes from the scores summed by node (Fafchamps and Gubert 2007). `tie_deletion` gives a
second estimate. Neither needs a simulation.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from ergm_kernels.counting.statistics import add_to_ends
from ergm_kernels.graphs.graph import Graph
from pipeline.config.estimation import EstimationSettings
from pipeline.preprocess.model.dyad_sample import Dyads, DyadSample, count_dyads
from pipeline.preprocess.model.dyad_scores import Sums, dyad_scores
from pipeline.preprocess.model.start import Prepared, Start
from pipeline.reduce.batch_means import degenerate_terms, inverse
from pipeline.reduce.pseudolikelihood.isolates import rare_isolates
from pipeline.reduce.pseudolikelihood.record import Pseudolikelihood
from pipeline.reduce.pseudolikelihood.tie_deletion import modelled_covariance

Value = TypeVar("Value")

# In the units of `Start.cost`: when it is the answer, and when it only starts a fit on folds.
_WORK, _WORK_FOR_FOLDS = 40e6, 12e6
_DYADS_AN_ARC = 40  # are enough for folds
_FIRST_SIZE, _GROWTH = 60_000, 6
_BYTES_KEPT = 500e6  # of change statistics, from one Newton step to the next
_MOST_STEPS, _MOST_STEPS_UNKEPT = 30, 6


def maximise(
    prepared: Prepared, graph: Graph, settings: EstimationSettings, threads: int = 1
) -> Pseudolikelihood:
    """From ever larger samples, so that the largest needs few steps; all dyads if affordable."""
    model, moves, rules, start = prepared
    is_answer, n_dyads = settings.method == "mple", count_dyads(graph, rules)
    size = (_WORK if is_answer else _WORK_FOR_FOLDS) / start.cost / (1 + graph.directed)
    size = max(size, 3 * start.n_arcs) if is_answer else min(size, _DYADS_AN_ARC * start.n_arcs)
    size = max(size, _FIRST_SIZE)
    # Most pairs are of nodes with few ties, and cost less than those that a sample favours.
    sizes = [n_dyads if n_dyads <= 3 * size else size]
    while sizes[0] >= 2 * _FIRST_SIZE:
        sizes.insert(0, max(sizes[0] / _GROWTH, _FIRST_SIZE))
    theta = start.theta[start.estimated]
    if start.swaps:  # each tie follows from the others
        sample = DyadSample(graph, model, moves, rules, settings.seed, 0, is_answer)
        return _record(sample, start, settings, None, Sums.empty(len(theta)))
    while True:
        sample = DyadSample(graph, model, moves, rules, settings.seed, sizes.pop(0), is_answer)
        sample, estimate, sums = _with_decays(sample, prepared, theta, threads)
        theta = theta if estimate is None else estimate
        if sizes:
            continue
        if is_answer and settings.tolerance and estimate is not None:
            bread = inverse(sums.information)
            error = np.diag(bread @ sums.sampling @ bread) / bread.diagonal()
            if (shortfall := error.max() / settings.tolerance**2) > 1:
                sizes = [1.3 * shortfall * sample.size]
                continue
        return _record(sample, start, settings, estimate, sums)


def _record(
    sample: DyadSample,
    start: Start,
    settings: EstimationSettings,
    estimate: np.ndarray | None,
    sums: Sums,
) -> Pseudolikelihood:
    model, exists = sample.model, estimate is not None
    rows = (model.degree_rows, model.pair_rows, model.tie_rows, model.special_rows)
    dependent = any(map(len, rows))
    within_dyads = dependent or (sample.by_arc and model.dyad_rows["mutual_only"].any())
    if not exists:
        nothing = np.zeros_like(start.information)
        sums = replace(sums, information=start.information, shared=nothing, sampling=nothing)
    information, bread = sums.information, inverse(sums.information)
    isolates, modelled = [], None
    if estimate is not None and dependent:
        theta = start.theta.copy()
        theta[start.estimated] = estimate * ~start.is_decay[start.estimated]
        isolates = rare_isolates(sample, theta, start.estimated, bread)
        modelled = modelled_covariance(sample, start, theta, bread)
    return Pseudolikelihood(
        exists=exists,
        complete=sample.is_complete,
        tolerance=settings.tolerance,
        estimate=(start.theta[start.estimated] if estimate is None else estimate).tolist(),
        information=information.tolist(),
        own=(sums.own if within_dyads and exists else information).tolist(),
        shared=(sums.shared * dependent).tolist(),
        modelled=None if modelled is None else modelled.tolist(),
        sampling=(bread @ sums.sampling @ bread).tolist(),
        isolates=isolates,
    )


def _with_decays(
    sample: DyadSample, prepared: Prepared, theta: np.ndarray, threads: int
) -> tuple[DyadSample, np.ndarray | None, Sums]:
    """Fit the ordinary model at the decays so far, until that moves them no more."""
    start = prepared.start
    is_decay, everywhere = start.is_decay[start.estimated], start.theta.copy()
    for _ in range(_MOST_STEPS):
        everywhere[start.estimated] = theta
        sample = replace(sample, model=prepared.at(everywhere)[0])
        estimate, sums = _newton(sample, start, theta * ~is_decay, threads)
        if estimate is None or not is_decay.any():
            return sample, estimate, sums
        step = estimate * is_decay
        theta = np.where(is_decay, theta + step.clip(-0.3, 0.3), estimate)
        if abs(step).max() < 1e-4:
            return sample, theta, sums
    return sample, None, sums


def _newton(
    sample: DyadSample, start: Start, theta: np.ndarray, threads: int
) -> tuple[np.ndarray | None, Sums]:
    """The estimate is None if it runs off."""
    parts, most_steps = list(sample.parts()), _MOST_STEPS_UNKEPT
    if sample.n_bytes < _BYTES_KEPT:
        parts = [partial(Dyads, *dyads) for dyads in _in_order(parts, threads)]
        most_steps = _MOST_STEPS
    best, step = -np.inf, np.zeros_like(theta)
    for _ in range(most_steps):
        sums = _summed(parts, len(sample.graph.nodes), start, theta, threads)
        if not sums.log_likelihood >= best:
            step /= 2
            theta = theta - step
            continue
        if degenerate_terms(sums.information).any():
            break
        best, bread = sums.log_likelihood, inverse(sums.information)
        step = bread @ sums.score
        theta = theta + step
        # What a step leaves undone, in standard errors, grows with the shift in the log-odds.
        distance = np.sqrt(step @ sums.score)
        undone = distance**2 / np.sqrt(start.events.min()) / 2
        noise = np.sqrt(np.trace(bread @ sums.sampling) / len(theta))
        if abs(step * start.scale[start.estimated]).max() < 0.3 and undone < max(noise / 4, 0.002):
            return theta, sums
    return None, sums


def _summed(
    parts: list[Callable[[], Dyads]], n_nodes: int, start: Start, theta: np.ndarray, threads: int
) -> Sums:
    everywhere = start.theta.copy()
    everywhere[start.estimated] = theta
    total = Sums.empty(len(theta))
    by_node = np.zeros((n_nodes, len(theta)))
    calls = [partial(dyad_scores, part, everywhere, start.estimated) for part in parts]
    for sums, pairs, scores in _in_order(calls, threads):
        add_to_ends(by_node, pairs, scores)
        for name, value in vars(sums).items():
            setattr(total, name, getattr(total, name) + value)
    total.shared += by_node.T @ by_node
    return total


def _in_order(calls: Iterable[Callable[[], Value]], threads: int) -> Iterator[Value]:
    """Unlike an executor's `map`, it keeps only a few results, and an interrupt ends it at once."""
    if threads == 1:
        yield from (call() for call in calls)
        return
    with ThreadPoolExecutor(threads) as executor:
        running: deque[Future[Value]] = deque()
        for call in calls:
            running.append(executor.submit(call))
            if len(running) > 2 * threads:
                yield running.popleft().result()
        yield from (future.result() for future in running)
