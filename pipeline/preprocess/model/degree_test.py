"""The test of whether the nodes' degrees vary more than a model allows.

If nodes differ in ways that no term records, a node's other ties say how likely its next one is:
the log-odds rise about as the log of their number. Under a true model that log adds nothing to the
pseudo-likelihood, whatever the terms. This is the score test of that, so it needs no chain.

In a series the ties of the wave before count too, and forming is tested apart from lasting.
"""

import numpy as np
from scipy.special import expit, ndtr

from ergm_kernels import model as kernels
from ergm_kernels.graphs.constraints import DEGREES, IN_DEGREES, OUT_DEGREES
from ergm_kernels.graphs.free_pairs import keys_of
from ergm_kernels.graphs.graph import Graph, arcs_of, build_graph
from ergm_kernels.graphs.layers import arcs_of_layer
from ergm_kernels.terms.forms import Filtered, Special, TermKind, Ties
from pipeline.preprocess.model.dyad_scores import people_of
from pipeline.preprocess.model.problem import Problem
from pipeline.preprocess.model.regression import Sample

_CLOSED_FORMS = (
    kernels.TRIADS,
    kernels.MIXED_TRIADS,
    kernels.WEIGHTED_TRIANGLES,
    kernels.CYCLES,
    kernels.CYCLE_POWER,
    kernels.MUTUAL_PARTNERS_OF_ARCS,
    kernels.MUTUAL_PARTNERS_OF_MUTUALS,
)
# Each tie is in the degree of the others at its node, which about doubles the variance.
_LEAST_DEPENDENCE = 2.0
_ROUNDING = 1e-10


def closure_terms(problem: Problem) -> np.ndarray:
    """Whether each term is estimated and counts triangles or four-cycles, which hubs make too."""
    return np.array([t.fixed is None and not t.is_decay and _closes(t.kind) for t in problem.terms])


def _closes(kind: TermKind) -> bool:
    rows = (row.row if isinstance(row, Filtered) else row for row in kind.rows)
    return kind.family in ("closure", "four-cycles") or any(
        isinstance(row, Ties) or (isinstance(row, Special) and row.kind in _CLOSED_FORMS)
        for row in rows
    )


def degree_test(problem: Problem, graph: Graph, sample: Sample, theta: np.ndarray) -> float:
    """The one-sided p-value at the regression's estimate, or NaN if there is nothing to test."""
    if problem.rules.fixed == DEGREES or not closure_terms(problem).any():
        return np.nan
    chances = expit(sample.changes @ theta + sample.fixed_part + sample.selection)
    was_tied = np.isin(keys_of(sample.pairs), problem.ties.earlier)
    weights, logs = chances * (1 - chances), _log_degrees(problem, graph, sample, was_tied)
    added = np.c_[logs * ~was_tied[:, None], logs * was_tied[:, None]]
    root, known = np.sqrt(weights)[:, None], np.c_[sample.changes, was_tied]
    rest = added - known @ np.linalg.lstsq(known * root, added * root)[0]
    information = weights @ rest**2
    if not (is_new := information > _ROUNDING * (weights @ added**2)).any():
        return np.nan
    scores = rest[:, is_new] * (sample.is_arc - chances)[:, None]
    ends = people_of(sample.pairs, problem.ties.person_of).ravel()
    by_node = [np.bincount(ends, one.repeat(2)) for one in scores.T]
    variance = np.square(by_node).sum(axis=1) - np.square(scores).sum(axis=0)
    z = scores.sum(axis=0) / np.sqrt(np.maximum(variance, _LEAST_DEPENDENCE * information[is_new]))
    return float(min(len(z) * ndtr(-z.max()), 1.0))


def _log_degrees(
    problem: Problem, graph: Graph, sample: Sample, was_tied: np.ndarray
) -> np.ndarray:
    """A column for each end whose degree is free: the log of 1 more than its other ties."""
    if len(earlier := problem.ties.earlier):
        arcs = arcs_of_layer(kernels.UNION, earlier, arcs_of(graph), graph.directed)
        graph = build_graph(len(graph.nodes), arcs, graph.directed)
    sent, received = (
        np.log1p((graph.nodes[name][ends] - 1.0 * (sample.is_arc | was_tied)).clip(0))
        for name, ends in zip(("sent", "received"), sample.pairs.T, strict=True)
    )
    if not (graph.directed or problem.ties.n_first_mode):
        return (sent + received)[:, None]
    fixed = problem.rules.fixed
    return np.column_stack([sent] * (fixed != OUT_DEGREES) + [received] * (fixed != IN_DEGREES))
