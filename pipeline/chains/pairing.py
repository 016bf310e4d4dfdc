"""How far a fold's likelihood score is from the pseudo-likelihood's over the same pairs.

Let p(x) be the pseudo-likelihood's score over a fold's dyads, and q(x) = z(x) − p(x). A simulated
fold's p has mean zero, so q(simulated) − q(observed) has the mean of dz + p(observed). Each draw is
paired with the observed fold on the same dyads, so that most of the noise of both cancels.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ergm_kernels.graphs.folds import Fold
from ergm_kernels.graphs.free_pairs import pairs_of
from ergm_kernels.graphs.graph import Graph, movable_arcs
from ergm_kernels.model import Model
from pipeline.preprocess.model.dyad_sample import Dyads, DyadSample
from pipeline.preprocess.model.dyad_scores import scores_of
from pipeline.preprocess.network import distinct_keys

# For each of the fold's arcs: draws from all its dyads, and dyads that close one of its two-paths.
_DRAWN, _CLOSING = 2, 1
_FEWEST_DRAWN = 500
_MOST_TWO_PATHS = 200  # looked at, for each of the fold's arcs
_NUDGE = 1e-4


class Anchor(NamedTuple):
    """The pseudo-likelihood over all folds. Vectors run over the estimated terms."""

    estimate: np.ndarray
    information: np.ndarray  # that of one fold, on average

    def score(self, theta: np.ndarray) -> np.ndarray:
        """An average fold's score at `theta`, to first order."""
        return (self.estimate - theta) @ self.information


@dataclass(frozen=True)
class Pairing:
    observed: DyadSample  # of the observed network, with the fold's moves
    fold: Fold
    arcs: np.ndarray  # the fold's observed ones
    estimated: np.ndarray

    def score_gap(
        self, graph: Graph, model: Model, theta: np.ndarray, origin: np.ndarray, draw: int
    ) -> np.ndarray:
        """An unbiased estimate of p(graph) − p(observed) at `theta`.

        It includes the curvature of p(observed) between `origin` and `theta`, which
        `Anchor.score` leaves out.
        """
        observed = replace(self.observed, model=model)
        pairs, weights = self._dyads(graph, draw)
        simulated = replace(observed, graph=graph).evaluated(pairs, weights)
        as_observed = observed.evaluated(pairs, weights)

        def score(dyads: Dyads, at: np.ndarray) -> np.ndarray:
            # Not a matrix product, whose last bits may depend on the number of threads.
            return np.einsum("d,dt->t", weights, scores_of(dyads, at, self.estimated))

        at_origin = score(as_observed, origin)
        slope = (score(as_observed, origin + _NUDGE * (theta - origin)) - at_origin) / _NUDGE
        return score(simulated, theta) - at_origin - slope

    def _dyads(self, graph: Graph, draw: int) -> tuple[np.ndarray, np.ndarray]:
        """Every tied dyad and a sample of the rest, each weighted by its chance of being taken."""
        arcs = movable_arcs(graph)
        tied, size = _keys(np.r_[arcs, self.arcs]), max(len(self.arcs), len(arcs))
        stream = self.fold.n_folds, self.fold.number, draw
        # The fold's own ties change these dyads most, and its moves know only the fixed ones.
        closing = _keys(np.r_[self._closing(graph, arcs), self._observed_closing])
        share = min(_CLOSING * size / max(len(closing), 1), 1.0)
        rng = np.random.default_rng([self.observed.seed, *stream])
        n_draws = max(_DRAWN * size, _FEWEST_DRAWN)
        drawn = _keys(self.observed.drawn(n_draws, *stream))
        keys = _keys(pairs_of(np.r_[tied, closing[rng.random(len(closing)) < share], drawn]))
        pairs = pairs_of(keys)
        missed = (1 - self.observed.density(pairs).clip(max=1)) ** n_draws
        is_closing, is_tied = (np.isin(keys, some, assume_unique=True) for some in (closing, tied))
        missed *= (1 - share * is_closing) * ~is_tied
        return pairs, 1 / (1 - missed)

    @cached_property
    def _observed_closing(self) -> np.ndarray:
        return self._closing(self.observed.graph, self.arcs)

    def _closing(self, graph: Graph, arcs: np.ndarray) -> np.ndarray:
        model = self.observed.model
        closes = (
            len(model.tie_rows) + len(model.special_rows) and not graph.nodes[-1]["second_mode"]
        )
        ends, middles = np.r_[arcs, arcs[:, ::-1]][: 2 * len(arcs) * bool(closes)].T
        counts = graph.nodes["count"][middles].astype(np.int64)
        # A two-path through a hub says little, and there are very many.
        order = np.argsort(counts, kind="stable")
        kept = order[np.cumsum(counts[order]) <= _MOST_TWO_PATHS * len(arcs)]
        ends, counts, starts = ends[kept], counts[kept], graph.nodes["start"][middles[kept]]
        places = np.repeat(starts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
        pairs = np.c_[np.repeat(ends, counts), (graph.pool[places] >> 2).view(np.int32)]
        pairs = pairs[self.fold.holds(pairs)]
        return pairs[pairs[:, 0] != pairs[:, 1]]


def _keys(pairs: np.ndarray) -> np.ndarray:
    return distinct_keys(np.c_[np.minimum(*pairs.T), np.maximum(*pairs.T)])
