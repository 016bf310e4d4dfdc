"""The regression that starts a fit given all the degrees: on swaps, in which node effects cancel.

Each swap that the sampler proposes is a choice between two networks, and the observed one won. So
its log-odds are θ times the swap's change in the statistics, plus those of proposing it back.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import expit

from ergm_kernels.graphs.graph import Graph, movable_arcs, private_copy
from ergm_kernels.rng import random_state
from ergm_kernels.sampling.moves import Moves
from ergm_kernels.sampling.swap_survey import survey
from pipeline.errors import NoEstimateError
from pipeline.preprocess.model.problem import Problem
from pipeline.preprocess.model.regression import Sample

_FEWEST_PROPOSALS, _MOST_PROPOSALS = 40_000, 400_000
_TOGGLES = 4  # in the usual swap
_ACCEPTED_IN_A_SWEEP = (
    0.15  # swaps for each arc; about as many arcs then go as in a sweep of toggles
)
_MOST_PER_ARC = 32


def swap_sample(problem: Problem, graph: Graph, moves: Moves) -> Sample:
    """Sample swaps of the observed network, each as an arc that is absent."""
    n_arcs = len(movable_arcs(graph))
    proposals = int(np.clip(12 * n_arcs, _FEWEST_PROPOSALS, _MOST_PROPOSALS))
    # Not the user's seed: the taper comes from this sample, and is part of the model.
    _, found = survey(
        private_copy(graph), problem.model, moves, problem.rules, random_state(0), proposals
    )
    fixed, changes = problem.fixed, found.changes
    finite, possible = np.isfinite(fixed), ~changes[:, np.isinf(fixed)].any(axis=1)
    if not possible.any():
        raise NoEstimateError(
            "No other network with these degrees was found, so nothing can be estimated given them."
        )
    return Sample(
        found.added[possible],
        np.zeros(possible.sum(), bool),
        changes[possible][:, np.isnan(fixed)],
        (changes[:, finite] @ fixed[finite])[possible],
        found.log_odds[possible],
        proposals / n_arcs,
    )


def changes_elsewhere(problem: Problem, graph: Graph, moves: Moves) -> Iterator[np.ndarray]:
    """What swaps change in other networks with the same degrees."""
    graph, rng = private_copy(graph), random_state(0, 1)
    for _ in range(4):
        graph, found = survey(
            graph, problem.model, moves, problem.rules, rng, _MOST_PROPOSALS // 4, keep=True
        )
        yield found.changes[:, np.isnan(problem.fixed)]


def weights_and_pace(sample: Sample, theta: np.ndarray, n_arcs: int) -> tuple[np.ndarray, int]:
    """Weights under which Σ w δ δ′ is near the information, and the proposals a sweep needs an arc.

    Were ties independent, each arc would add what one toggle of a typical swap does.
    """
    log_odds = sample.changes @ theta + sample.fixed_part + sample.selection
    weights = expit(log_odds) * expit(-log_odds)
    accepted = np.exp(log_odds.clip(max=0)).sum() / (sample.arc_share * n_arcs)
    per_arc = np.clip(round(_ACCEPTED_IN_A_SWEEP / accepted), 1, _MOST_PER_ARC)
    return weights * n_arcs / _TOGGLES / weights.sum(), int(per_arc)
