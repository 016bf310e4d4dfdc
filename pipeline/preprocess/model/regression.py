"""Starting values: a logistic regression of arcs, against drawn non-arcs, on their changes."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ergm_kernels.counting.changes import change_statistics
from ergm_kernels.counting.workspace import new_workspace
from ergm_kernels.graphs.constraints import DEGREES, EDGES, IN_DEGREES, inspect_pairs
from ergm_kernels.graphs.graph import OUT, Graph, movable_arcs
from ergm_kernels.rng import random_state
from ergm_kernels.sampling.moves import Moves, densities, draw_pairs
from pipeline.preprocess.model.dyad_scores import Sums
from pipeline.preprocess.model.maximum import Maximum, maximise
from pipeline.preprocess.model.problem import Problem


class Sample(NamedTuple):
    pairs: np.ndarray
    is_arc: np.ndarray
    changes: np.ndarray  # of the estimated terms
    fixed_part: np.ndarray  # what the fixed terms add to the log-odds
    selection: np.ndarray  # what the way of sampling adds to them
    arc_share: float  # of the arcs that may change, those in the sample


class Regression(NamedTuple):
    theta: np.ndarray
    separation: np.ndarray | None  # where the plain estimate runs off to, if it does


def draw_sample(problem: Problem, graph: Graph, moves: Moves, arcs: np.ndarray) -> Sample:
    """Sample `arcs`, and the non-arcs among draws from `moves`, that may be toggled."""
    n_draws = min(max(3 * len(arcs), 10_000), 150_000)
    # Not the user's seed: the taper comes from this sample, and is part of the model.
    drawn = draw_pairs(graph, moves, random_state(0), n_draws)
    pairs = np.concatenate([arcs, drawn])
    ties, allowed = inspect_pairs(graph, problem.rules, pairs)
    is_arc = np.arange(len(pairs)) < len(arcs)
    kept = allowed & (is_arc | (ties & OUT == 0))
    pairs, is_arc = pairs[kept], is_arc[kept]
    work = new_workspace(len(graph.nodes), len(problem.terms))
    changes = change_statistics(graph, problem.model, work, pairs)
    density = densities(graph, moves, moves.weights[None], work, pairs)[:, 0]
    fixed = problem.fixed
    finite, possible = np.isfinite(fixed), ~changes[:, np.isinf(fixed)].any(axis=1)
    share = len(arcs) / len(movable_arcs(graph))
    return Sample(
        pairs[possible],
        is_arc[possible],
        changes[possible][:, np.isnan(fixed)],
        (changes[:, finite] @ fixed[finite])[possible],
        np.log(share / (n_draws * density[possible])),
        float(share),
    )


def with_intercept(sample: Sample, fixed: int, graph: Graph) -> Sample:
    """Add an intercept, and odds in proportion to a degree, for what a constraint fixes."""
    if fixed in (0, DEGREES):
        return sample
    degrees = graph.nodes["received" if fixed == IN_DEGREES else "sent"][_groups(sample, fixed)]
    return sample._replace(
        changes=np.c_[sample.changes, np.ones(len(sample.pairs))],
        fixed_part=sample.fixed_part + np.log(np.maximum(degrees, 1e-3)) * (fixed != EDGES),
    )


def centred(sample: Sample, fixed: int, weights: np.ndarray | None = None) -> Sample:
    """Centre the changes within each group of arcs that can only replace one another."""
    if fixed in (0, DEGREES):
        return sample
    groups = np.unique(_groups(sample, fixed), return_inverse=True)[1]
    weights = np.ones(len(groups)) if weights is None else np.maximum(weights, 1e-300)
    sums = np.array([np.bincount(groups, weights * column) for column in sample.changes.T])
    changes = sample.changes - (sums / np.bincount(groups, weights)).T[groups]
    return sample._replace(changes=changes * (abs(changes) > 1e-9 * abs(sample.changes)))


def _groups(sample: Sample, fixed: int) -> np.ndarray:
    return sample.pairs[:, int(fixed == IN_DEGREES)] * (fixed != EDGES)


def regress(sample: Sample) -> Regression:
    """An estimate that is always finite. The changes must be of full rank."""
    basis, triangle = np.linalg.qr(sample.changes)
    outcome = sample.is_arc.astype(float)
    start = np.linalg.solve(triangle, -basis.T @ (sample.fixed_part + sample.selection))
    # Half a case and half a control, in all, for each direction: as in Firth's correction.
    leverage = (basis**2).sum(axis=1)
    smoothed = _logistic(sample, (outcome + leverage / 2) / (1 + leverage), start).theta
    plain = _logistic(sample, outcome, smoothed)
    return Regression(smoothed, None if plain.exists else plain.last_step)


def typical_size(changes: np.ndarray) -> np.ndarray:
    """The usual size of each term's change statistic, where it is not zero."""
    return (changes**2).sum(axis=0) / abs(changes).sum(axis=0)


def information_weights(sample: Sample, theta: np.ndarray) -> np.ndarray:
    """Weights under which the sample's Σ w δ δ′ is the pseudo-likelihood's information."""
    log_odds = sample.changes @ theta + sample.fixed_part
    return expit(log_odds + sample.selection) * expit(-log_odds) / sample.arc_share


def _logistic(sample: Sample, outcome: np.ndarray, theta: np.ndarray) -> Maximum:
    changes, offset = sample.changes, sample.fixed_part + sample.selection
    empty = Sums.empty(len(theta), 1)

    def sums_at(theta: np.ndarray) -> Sums:
        log_odds = changes @ theta + offset
        chance = expit(log_odds)
        return empty._replace(
            log_likelihood=float((outcome * log_odds - np.logaddexp(0, log_odds)).sum()),
            score=changes.T @ (outcome - chance),
            information=changes.T @ (changes * (chance * (1 - chance))[:, None]),
        )

    return maximise(sums_at, theta, typical_size(changes), np.zeros(len(theta), bool))
