"""Refusing a model that has no finite estimate on this network."""

from collections.abc import Sequence

import numpy as np

from ergm_kernels.counting.changes import dyad_values
from ergm_kernels.graphs.constraints import inspect_pairs
from ergm_kernels.graphs.graph import BOTH, IN, OUT, Graph, arcs_of
from ergm_kernels.terms.forms import COVARIATE, Dyad
from pipeline.errors import NoEstimateError
from pipeline.preprocess.model.problem import Problem
from pipeline.preprocess.model.regression import Sample
from pipeline.preprocess.network import in_slices
from pipeline.words import listing

_ROWS_AT_ONCE = 2000


def check_has_ties(graph: Graph) -> None:
    header = graph.header[0]
    if header["arcs"] == 0:
        raise NoEstimateError(
            "The network has no arcs, so nothing can be estimated. Check the edge list, "
            "and any filter on it."
        )
    if header["arcs"] == header["fixed"]:
        raise NoEstimateError("The constraints fix every observed arc, so nothing is left to fit.")


def check_limits(problem: Problem, observed: np.ndarray) -> None:
    """A count that is zero has its estimate at minus infinity."""
    if not np.isnan(problem.fixed).any():
        raise NoEstimateError("Every term is fixed, so there is nothing to estimate.")
    at_limit = []
    for index, (term, value) in enumerate(zip(problem.terms, observed, strict=True)):
        is_zero = is_never_negative(problem, index) and abs(value) < 1e-300
        if term.fixed == -np.inf and not is_zero:
            raise NoEstimateError(
                f"{term.label} is fixed at -inf, which needs a count that is 0 in the observed "
                f"network; it is {value:g}."
            )
        if is_zero and term.fixed is None:
            at_limit.append(term.label)
    if at_limit:
        keys = ", ".join(f"'{label}' = -inf" for label in at_limit)
        raise NoEstimateError(
            f"No finite estimate exists for {listing(at_limit)}: the observed statistic is 0, "
            "the least it can be. Remove the term, or say that this never occurs by adding to "
            f"[model]:\n  fixed = {{ {keys} }}"
        )


def is_never_negative(problem: Problem, index: int) -> bool:
    model, kind = problem.model, problem.terms[index].kind
    if kind.attributes != (COVARIATE,):
        return kind.nonnegative and not problem.terms[index].is_decay
    (column,) = model.dyad_rows["column"][model.dyad_rows["term"] == index]
    first, last = model.attributes[[0, -1], column].astype(int)
    items = model.list_items[model.list_starts[first] : model.list_starts[last + 1]]
    return bool((items["value"] >= 0).all())


def check_independent(problem: Problem, sample: Sample) -> None:
    labels = _estimated_labels(problem)
    size = np.sqrt((sample.changes**2).sum(axis=0))
    if (size == 0).any():
        raise NoEstimateError(
            f"{listing(labels[size == 0])} cannot be estimated: of {len(sample.pairs):,} ties "
            "tried, adding or removing none changes the statistic. Remove the term."
        )
    _, singular, directions = np.linalg.svd(np.linalg.qr(sample.changes / size, mode="r"))
    null = directions[(singular > 1e-7).sum() :]
    if len(null):
        raise NoEstimateError(
            f"{listing(labels[abs(null).max(axis=0) > 1e-4])} are linearly dependent on this "
            "network: one statistic follows from the others, so their effects cannot be told "
            "apart. Remove one, and check that no attribute is the same for every node."
        )


def separation_warning(problem: Problem, sample: Sample, direction: np.ndarray) -> str:
    effect = abs(direction) * abs(sample.changes).max(axis=0)
    return (
        f"{listing(_estimated_labels(problem)[effect > 0.01 * effect.max()])} can predict some "
        "ties perfectly from the rest of the network. The estimate may not exist: if the run does "
        "not settle, remove or fix one of these terms."
    )


def check_joint_limits(problem: Problem, graph: Graph, sample: Sample) -> None:
    """Refuse when some sum of the attribute, density and reciprocity statistics is at its limit.

    Those terms add up over pairs of nodes. So the sum v·z is at its greatest just when no pair has
    a state that beats its observed one, and finding such a v is a linear programme.
    """
    additive = np.isnan(problem.fixed) & [
        all(isinstance(row, Dyad) for row in term.kind.rows) for term in problem.terms
    ]
    if not additive.any():
        return
    gains = _gains_of_other_states(problem, graph, sample.pairs)[:, additive]
    scale = np.maximum(abs(gains).max(axis=0), 1e-300)
    gains = gains / scale
    rows = np.unique(gains[:: len(gains) // _ROWS_AT_ONCE + 1], axis=0)
    while (direction := _extreme_direction(rows, gains.sum(axis=0))) is not None:
        against = _against(gains, direction)
        for part in in_slices(len(arcs_of(graph)) if sample.arc_share < 1 else 0):
            if len(against) == 0:
                more = _gains_of_other_states(problem, graph, arcs_of(graph)[part])
                against = _against(more[:, additive] / scale, direction)
        if len(against) == 0:
            labels = np.array(problem.labels)[additive]
            raise NoEstimateError(_joint_limit_message(labels, direction))
        rows = np.r_[rows, against]


def _joint_limit_message(labels: Sequence[str] | np.ndarray, direction: np.ndarray) -> str:
    named = abs(direction) > 1e-6 * abs(direction).max()
    ends = [
        f"{label} to {'plus' if part > 0 else 'minus'} infinity"
        for label, part in zip(np.array(labels)[named], direction[named], strict=True)
    ]
    return (
        f"No finite estimate exists: the fit keeps improving as it sends {listing(ends)}. "
        "Some kind of tie never occurs, or always does: ties between groups, say. Remove one of "
        "these terms, or forbid the ties that never occur with a fixed term, such as\n"
        "  fixed = { 'Mismatching(group)' = -inf }\nin [model], in place of Matching(group)."
    )


def _estimated_labels(problem: Problem) -> np.ndarray:
    return np.array(problem.labels)[np.isnan(problem.fixed)]


def _against(gains: np.ndarray, direction: np.ndarray) -> np.ndarray:
    excess = gains @ direction / abs(direction).max()
    worst = np.argsort(-excess)[:_ROWS_AT_ONCE]
    return np.unique(gains[worst[excess[worst] > 1e-6]], axis=0)


def _gains_of_other_states(problem: Problem, graph: Graph, pairs: np.ndarray) -> np.ndarray:
    """For each state that a pair could take, its statistics less those of its observed state."""
    model, roles = problem.model, graph.nodes["role"]
    ties, _ = inspect_pairs(graph, problem.rules, pairs)
    forward = dyad_values(model, pairs, False)
    may_change = OUT * ((roles[pairs[:, 0]] & OUT > 0) & (roles[pairs[:, 1]] & IN > 0))
    states = {0: 0 * forward, BOTH: forward}
    if graph.directed:
        back = dyad_values(model, np.ascontiguousarray(pairs[:, ::-1]), False)
        states = {0: 0 * forward, OUT: forward, IN: back}
        if not problem.rules.no_mutual:
            states[BOTH] = forward + back + dyad_values(model, pairs, True)
        may_change += IN * ((roles[pairs[:, 1]] & OUT > 0) & (roles[pairs[:, 0]] & IN > 0))
        may_change[pairs[:, 0] == pairs[:, 1]] = OUT  # a loop has no way back
    else:
        may_change *= BOTH
    observed = sum(values * (ties == state)[:, None] for state, values in states.items())
    gains = np.concatenate(
        [(values - observed)[(ties ^ state) & ~may_change == 0] for state, values in states.items()]
    )
    return gains[gains.any(axis=1) & ~gains[:, np.isinf(problem.fixed)].any(axis=1)]


def _extreme_direction(rows: np.ndarray, total: np.ndarray) -> np.ndarray | None:
    """The sparsest v with rows·v ≤ 0 and total·v < 0, if there is one."""
    from scipy.optimize import linprog

    limits = np.r_[rows, [total / max(abs(total).max(), 1e-300)]]
    solution = linprog(
        np.ones(2 * len(total)), np.c_[limits, -limits], np.r_[np.zeros(len(rows)), -1.0]
    )
    return np.subtract(*np.split(solution.x, 2)) if solution.success else None
