"""A fit on the scale of probabilities: each tie's, given the rest, and the terms' mean effects."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ergm_kernels.counting.changes import change_statistics
from ergm_kernels.counting.workspace import new_workspace
from ergm_kernels.graphs.constraints import all_observed, inspect_pairs
from ergm_kernels.graphs.graph import INCOMPLETE, OUT
from pipeline.chains.checkpoints import Checkpoints
from pipeline.errors import InputError
from pipeline.preprocess.model.dyad_sample import DyadSample
from pipeline.preprocess.model.dyad_scores import FORBIDDING, log_chances_of
from pipeline.preprocess.model.start import Prepared

_MOST_DYADS = 3_000_000  # beyond them, a weighted sample stands for all


def tie_probabilities(store: Checkpoints, theta: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Give each tie's chance: 0 or 1 if constraints settle it, NaN if it needs a missing value."""
    prepared = _with_free_ties(store)
    (model, natural), (graph, rules) = (
        prepared.at(theta),
        all_observed(store.graph(), prepared.rules),
    )
    ties, allowed = inspect_pairs(graph, rules, pairs)
    changes = change_statistics(graph, model, new_workspace(len(graph.nodes), len(theta)), pairs)
    is_unknown = (store.graph().nodes["role"][pairs] & INCOMPLETE).any(axis=1)
    return np.where(is_unknown, np.nan, np.where(allowed, expit(changes @ natural), ties & OUT))


class Effects(NamedTuple):
    values: np.ndarray
    gradient: np.ndarray  # a row for each
    sampling: np.ndarray  # their variances from taking a sample of the pairs


def marginal_effects(store: Checkpoints, theta: np.ndarray) -> Effects:
    """Give θ times the mean of p (1 − p) over the possible ties (Duxbury 2023)."""
    prepared = _with_free_ties(store)
    model, natural = prepared.at(theta)
    sample = DyadSample(store.graph(), model, prepared.moves, prepared.rules, 0, _MOST_DYADS, True)
    count, slope, gradient, noise = 0.0, 0.0, np.zeros(len(theta)), np.zeros((2, 2))
    for part in sample.parts():
        dyads = part()
        absent, present = np.exp(log_chances_of(dyads, natural)).swapaxes(0, 1)
        weights = dyads.weights * dyads.possible.all(axis=1)
        if (forbidding := natural <= FORBIDDING).any():
            weights = weights * ~dyads.changes[:, 0][..., forbidding].any(axis=-1)
        spread = weights * absent * present
        count, slope = count + weights.sum(), slope + spread.sum()
        gradient += np.einsum("cd,cdt->t", spread * (absent - present), dyads.changes[:, 0])
        totals = np.array([spread.sum(axis=0), weights.sum(axis=0)])
        noise += totals * (1 - (not dyads.drawn) / dyads.weights) @ totals.T
    natural, ratio = np.where(natural <= FORBIDDING, 0.0, natural), np.array([1, -slope / count])
    return Effects(
        natural * slope / count,
        (slope * np.eye(len(theta)) + np.outer(natural, gradient)) / count,
        (natural / count) ** 2 * (ratio @ noise @ ratio),
    )


def _with_free_ties(store: Checkpoints) -> Prepared:
    prepared = store.prepared()
    if prepared.start.has_targets:
        raise InputError(
            "A fit to model.target_stats has no observed ties, so no tie has a probability given "
            "the rest."
        )
    if prepared.rules.fixed:
        raise InputError(
            "Under constraints.fixed each tie follows from the others, so it has no probability "
            "given the rest, and no term has a marginal effect."
        )
    return prepared
