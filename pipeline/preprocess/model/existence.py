"""Refusing a model whose estimate is proved to be infinite. The chains find the other cases."""

from dataclasses import replace

import numpy as np

from ergm_kernels.counting.changes import dyad_values
from ergm_kernels.graphs.constraints import all_observed
from ergm_kernels.graphs.free_pairs import FreePairs
from ergm_kernels.graphs.graph import BOTH, IN, INCOMPLETE, OUT, Graph
from ergm_kernels.model import COVARIATE, DIFFERENCE, UNION, Model
from ergm_kernels.terms.forms import Dyad
from pipeline.errors import NoEstimateError
from pipeline.preprocess.model.gains import Gains
from pipeline.preprocess.model.problem import Problem
from pipeline.preprocess.network import in_slices
from pipeline.words import listing

_ROWS_AT_ONCE = 2000
_ROUNDING = 1e-9  # of a gain, as a share of the term's largest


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
    """Refuse a model in which a count is zero, since its estimate is at minus infinity."""
    estimated, labels = np.isnan(problem.fixed), np.array(problem.labels)
    if not estimated.any():
        raise NoEstimateError("Every term is fixed, so there is nothing to estimate.")
    is_zero = zero_counts(problem, observed)
    for index in np.flatnonzero(np.isinf(problem.fixed) & ~is_zero):
        raise NoEstimateError(
            f"{labels[index]} is fixed at -inf, which needs a count that is 0 in the observed "
            f"network; it is {observed[index]:g}."
        )
    is_zero &= zero_is_least(problem)
    if (unseen := out_of_sight(problem, is_zero & estimated)).any():
        raise never_changing(problem, labels[unseen])
    if len(at_limit := labels[is_zero & estimated]):
        if curved := [
            term.label for term in problem.terms if term.is_curved and term.label in at_limit
        ]:
            raise NoEstimateError(
                f"No finite estimate exists for {listing(curved)}: the observed statistic is 0, "
                "whatever the decay. Remove the term."
            )
        keys = ", ".join(f"'{label}' = -inf" for label in at_limit)
        raise NoEstimateError(
            f"No finite estimate exists for {listing(at_limit)}: the observed statistic is 0"
            f"{' on the pairs that may change' * bool(observed[is_zero & estimated].any())}, "
            "the least it can be. Remove the term, or say that this never occurs by adding to "
            f"[model]:\n  fixed = {{ {keys} }}"
        )


def zero_counts(problem: Problem, observed: np.ndarray) -> np.ndarray:
    """Which statistics are counts, and 0. A dyadic one is counted on the pairs that may change."""
    ties, model, counts = problem.ties, problem.model, observed
    if not (movable := ties.movable).all() or len(model.earlier):
        arcs = ties.arcs[movable | ties._replace(arcs=ties.arcs[:, ::-1]).movable]
        own = _summed(model, arcs, mutual_only=False)
        if model.dyad_rows["mutual_only"].any():
            i, j = arcs.T.astype(np.int64)
            own += _summed(model, arcs[(i < j) & np.isin(i << 32 | j, j << 32 | i)], True)
        counts = np.where([term.is_dyadic for term in problem.terms], own, observed)
    return (counts == 0) & [is_never_negative(problem, k) for k in range(len(counts))]


def zero_is_least(problem: Problem) -> np.ndarray:
    """For which terms an observed 0 is the true count: missing ties may add degrees or partners."""
    return np.array([term.is_dyadic for term in problem.terms]) | (not problem.has_missing_ties)


def _summed(model: Model, arcs: np.ndarray, mutual_only: bool) -> np.ndarray:
    total = np.zeros(len(model.when_empty))
    for part in in_slices(len(arcs), 20_000):
        total += dyad_values(model, arcs[part], mutual_only).sum(axis=0)
    return total


def out_of_sight(problem: Problem, asked: np.ndarray) -> np.ndarray:
    """Mark the terms asked about that only frozen or unobserved pairs could change."""
    held, has_frozen = problem.ties.roles & INCOMPLETE > 0, len(problem.ties.levels) > 0
    if not (asked.any() and (problem.has_missing_ties or held.any() or has_frozen)):
        return np.zeros_like(asked)
    graph = problem.ties.graph()
    thawed = problem.ties._replace(**FreePairs()._asdict()).graph() if has_frozen else graph
    whole, rules = all_observed(thawed, problem.rules)
    second = whole.nodes["second_mode"]
    whole.nodes["role"][held] = np.where(second, IN, OUT)[held] if second.any() else BOTH

    def changing(gains: Gains, among: np.ndarray) -> np.ndarray:
        found = np.zeros_like(among)
        for rows in gains.examples(among * 1.0):
            if ((found := found | rows.any(axis=0)) >= among).all():
                break
        return found

    gains = Gains(problem, graph)
    unseen = asked & gains.terms & ~changing(gains, asked & gains.terms)
    return unseen & changing(Gains(replace(problem, rules=rules), whole), unseen)


def never_changing(problem: Problem, labels: np.ndarray) -> NoEstimateError:
    which = "observed " * problem.has_missing_ties + "free " * bool(len(problem.ties.levels))
    which += "pair"
    if (problem.ties.roles & INCOMPLETE).any():
        which += " of nodes that have all their attributes"
    return NoEstimateError(
        f"{listing(labels)} cannot be estimated: no {which} can change the statistic, so the "
        "data say nothing about it. Remove the term."
    )


def is_never_negative(problem: Problem, index: int) -> bool:
    model, term = problem.model, problem.terms[index]
    if term.weights is not None and term.weights.min() < 0:
        return False
    # These are counted from the wave before, so one tie can undo what another adds.
    forms = {row.mutual_only for row in term.kind.rows if isinstance(row, Dyad)}
    if term.is_dyadic and (term.layer == DIFFERENCE or (term.layer == UNION and len(forms) > 1)):
        return False
    if term.kind.rows != (Dyad(COVARIATE),):
        return term.kind.nonnegative and not term.is_decay
    (column,) = model.dyad_rows["column"][model.dyad_rows["term"] == index]
    first, last = model.attributes[[0, -1], column].astype(int)
    items = model.list_items[model.list_starts[first] : model.list_starts[last + 1]]
    return bool((items["value"] >= 0).all())


def check_joint_limits(problem: Problem, graph: Graph, pairs: np.ndarray) -> None:
    """Refuse when some sum of the attribute, density and reciprocity statistics is at its limit.

    The gains of `pairs` suggest such a sum. Any gain that tells against it is added to them.
    """
    gains = Gains(problem, graph)
    terms = np.isnan(problem.fixed) & gains.terms
    anyhow = np.random.default_rng(0).normal(size=len(terms)) * terms
    rows = np.concatenate([part for v in (anyhow, -anyhow) for part in gains.of(pairs, v)])[
        :, terms
    ]
    if not rows.any():
        return
    scale = np.where(rows.any(axis=0), abs(rows).max(axis=0), 1.0)
    total, direction = rows.sum(axis=0) / scale, np.zeros(len(terms))
    rows = np.unique(rows[:: len(rows) // _ROWS_AT_ONCE + 1], axis=0) / scale
    while (found := extreme_direction(rows, total)) is not None:
        direction[terms] = found / scale
        if (parts := gains.all(direction)) is None:
            return
        against = (rows_against(part[:, terms] / scale, found) for part in parts)
        if (more := next(filter(len, against), None)) is None:
            labels, has_targets = np.array(problem.labels)[terms], problem.targets is not None
            raise NoEstimateError(_joint_limit_message(labels, found, has_targets))
        if (rows[:, None] == more[0]).all(axis=2).any():  # within the solver's own tolerance
            return
        rows = np.r_[rows, more]


def extreme_direction(rows: np.ndarray, total: np.ndarray) -> np.ndarray | None:
    """The sparsest v with rows·v ≤ 0 and total·v < 0, if there is one. Its largest part is ±1."""
    from scipy.optimize import linprog

    limits = np.r_[rows, [total / max(abs(total).max(), 1e-300)]]
    solution = linprog(
        np.ones(2 * len(total)), np.c_[limits, -limits], np.r_[np.zeros(len(rows)), -1.0]
    )
    if not solution.success:
        return None
    found = np.subtract(*np.split(solution.x, 2))
    return np.round(found / abs(found).max(), 12)


def rows_against(rows: np.ndarray, direction: np.ndarray) -> np.ndarray:
    """The rows that go furthest along a direction, of those that do so at all."""
    excess = rows @ direction
    worst = np.flatnonzero(excess > _ROUNDING)
    return np.unique(rows[worst[np.argsort(-excess[worst])[:_ROWS_AT_ONCE]]], axis=0)


def to_infinity(labels: np.ndarray, direction: np.ndarray) -> str:
    """Words for where a direction takes the estimates."""
    return listing(
        f"{label} to {'plus' if part > 0 else 'minus'} infinity"
        for label, part in zip(labels, direction, strict=True)
        if abs(part) > 1e-6
    )


def _joint_limit_message(labels: np.ndarray, direction: np.ndarray, has_targets: bool) -> str:
    near = "The targets lie at or near the edge of what a network can have. " * has_targets
    return (
        f"{near}No finite estimate exists: the fit keeps improving as it sends "
        f"{to_infinity(labels, direction)}. "
        "Some kind of tie never occurs, or always does: ties between groups, say. Remove one of "
        "these terms, or forbid the ties that never occur with a fixed term, such as\n"
        "  fixed = { 'Mismatching(group)' = -inf }\nin [model], in place of Matching(group)."
    )
