"""All of a network's dyads, or a weighted sample of them, with their change statistics."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ergm_kernels.counting.changes import change_statistics, changes_both_ways, states_of_dyads
from ergm_kernels.counting.workspace import new_workspace
from ergm_kernels.graphs.constraints import (
    Constraints,
    all_observed,
    are_unobserved,
    inspect_pairs,
    possible_states,
)
from ergm_kernels.graphs.free_pairs import keys_of, pairs_of
from ergm_kernels.graphs.graph import BOTH, IN, OUT, Graph, arcs_of, movable_arcs
from ergm_kernels.model import Model
from ergm_kernels.rng import random_state
from ergm_kernels.sampling.moves import CLOSE_TRIANGLE, REVERSE, Moves, densities, draw_pairs
from pipeline.preprocess.model.dyad_kinds import Kinds, count_by_kind
from pipeline.preprocess.network import in_slices

_DYADS_A_PART = 20_000
_MOST_KINDS = 8_000_000  # of untied dyads
_SAMPLE_STREAM = 2**32 - 2  # no chain has this number
DRAWS_A_TIE = 0.6  # of untied dyads, at the least


class Dyads(NamedTuple):
    """A dyad is one choice among its states, or one for each of its arcs."""

    pairs: np.ndarray
    weights: np.ndarray  # how many dyads each stands for
    drawn: bool  # with replacement
    changes: np.ndarray  # (choices, states, dyads, terms), beside the state with no arc
    observed: np.ndarray  # (choices, states, dyads)
    possible: np.ndarray  # (choices, 1 + states, dyads), the state with no arc first
    unobserved: np.ndarray | None = None  # by dyad, the direction bits of the arcs to sum over

    @property
    def weight_variances(self) -> np.ndarray:
        """What each dyad's square adds to the variance of a weighted sum, from sample to sample."""
        return np.asarray(self.weights * (self.weights - (not self.drawn)))


@dataclass(frozen=True)
class DyadSample:
    """About `size` dyads: all if there are no more; else tied ones, and draws of the others."""

    graph: Graph
    model: Model
    moves: Moves
    rules: Constraints
    seed: int
    size: float
    by_arc: bool  # each arc given its reverse, as in statnet; else both arcs at once, as in a fold
    # These two need independent pairs.
    sums_over_unobserved: bool = False  # else such arcs stay absent
    kinds: Kinds | None = None  # in place of all dyads

    @property
    def is_complete(self) -> bool:
        return self.size >= count_dyads(self.graph, self.rules)

    def parts(self) -> Iterator[Callable[[], Dyads]]:
        """Functions that each give some of the dyads, the same ones wherever they are called."""
        if self.kinds:
            for part in in_slices(len(self.kinds.pairs), _DYADS_A_PART):
                yield partial(self.evaluated, self.kinds.pairs[part], self.kinds.counts[part])
            return
        if self.is_complete:
            groups, freed = self._cover
            senders = len(groups) - int(self.graph.nodes["second_mode"].sum())
            row = np.bincount(self._receivers[1], minlength=1).max()
            is_split = self.rules.block_diagonal or len(self.graph.levels)
            step = _DYADS_A_PART // (max(row, 1) if is_split else len(groups)) + 1
            for first in range(0, senders * bool(row), step):
                yield partial(self._all, range(first, min(first + step, senders)))
            for part in in_slices(len(freed), _DYADS_A_PART):
                yield partial(self.evaluated, freed[part], 1.0)
            return
        n_listed, n_arcs = len(arcs_of(self.graph)), max(len(movable_arcs(self.graph)), 1)
        share = min(self.size / (1 + DRAWS_A_TIE) / n_arcs, 1.0)
        step = int(_DYADS_A_PART / share)
        for first in range(0, n_listed, step):
            yield partial(self._tied, slice(first, first + step), share)
        n_parts = math.ceil((self.size - share * n_arcs) / _DYADS_A_PART)
        for number in range(n_parts):
            yield partial(self._untied, number, n_parts * _DYADS_A_PART)

    @cached_property
    def _cover(self) -> tuple[np.ndarray, np.ndarray]:
        return _groups_and_freed(self.graph, self.rules)

    @cached_property
    def _receivers(self) -> tuple[np.ndarray, np.ndarray]:
        """The nodes that may receive, sorted by their group, and the group of each."""
        second, groups = self.graph.nodes["second_mode"], self._cover[0]
        receivers = np.flatnonzero((second == second.any()) & (groups >= 0))
        return receivers[np.argsort(groups[receivers], kind="stable")], np.sort(groups[receivers])

    def _not_frozen(self, pairs: np.ndarray) -> np.ndarray:
        return pairs[self.graph.are_free(pairs) | self.graph.are_free(pairs[:, ::-1])]

    def _all(self, senders: range) -> Dyads:
        (receivers, groups), own = self._receivers, self._cover[0][senders.start : senders.stop]
        first, last = np.searchsorted(groups, own), np.searchsorted(groups, own, "right")
        counts = last - first
        places = np.repeat(last - np.cumsum(counts), counts) + np.arange(counts.sum())
        pairs = np.c_[np.repeat(senders, counts), receivers[places]].astype(np.int32)
        pairs = pairs[pairs[:, 1] >= pairs[:, 0] + (not self.rules.loops)]
        return self.evaluated(self._not_frozen(pairs), 1.0)

    def _tied(self, part: slice, share: float) -> Dyads:
        arcs = self._not_frozen(arcs_of(self.graph)[part])
        rng = np.random.default_rng([self.seed, _SAMPLE_STREAM, part.start])
        arcs = arcs[rng.random(len(arcs)) < share]
        ties, _ = inspect_pairs(self.graph, self.rules, arcs)
        repeated = (ties == BOTH) & (arcs[:, 0] > arcs[:, 1]) & self.graph.directed
        return self.evaluated(arcs[~repeated], 1 / share)

    def _untied(self, number: int, n_draws: int) -> Dyads:
        pairs = self._not_frozen(self.drawn(_DYADS_A_PART, number))
        pairs = pairs[inspect_pairs(self.graph, self.rules, pairs)[0] == 0]
        return self.evaluated(pairs, 1 / (n_draws * self.density(pairs)), drawn=True)

    @cached_property
    def _mixture(self) -> Moves:
        """The sampler's moves, weighted for finding the untied dyads whose scores are largest."""
        weights = self.moves.weights.copy()
        weights[[REVERSE, CLOSE_TRIANGLE]] *= 0, 2
        return self.moves._replace(weights=weights / weights.sum())

    def drawn(self, n_draws: int, *stream: int) -> np.ndarray:
        """The dyads that some independent draws from the moves find."""
        rng = random_state(self.seed, _SAMPLE_STREAM, *stream)
        return draw_pairs(self.graph, self._mixture, rng, n_draws)

    def share_not_frozen(self) -> float:
        """The share of the dyads drawn that must be evaluated. The others cost next to nothing."""
        pairs = self.drawn(_DYADS_A_PART, 0)
        return (len(self._not_frozen(pairs)) + 1) / (len(pairs) + 1)

    def density(self, pairs: np.ndarray) -> np.ndarray:
        """Each dyad's chance of being found by one draw."""
        graph, moves = self.graph, self._mixture
        work, both = new_workspace(len(graph.nodes), 0), np.c_[pairs, pairs[:, ::-1]].reshape(-1, 2)
        found = densities(
            graph, moves, moves.weights[None], work, both if graph.directed else pairs
        )
        if not graph.directed:
            return found[:, 0]
        return found[0::2, 0] + found[1::2, 0] * (pairs[:, 0] != pairs[:, 1])

    def evaluated(
        self, pairs: np.ndarray, weights: np.ndarray | float, drawn: bool = False
    ) -> Dyads:
        graph, model = self.graph, self.model
        ties, possible = possible_states(*self._open, pairs)
        weights, unobserved = np.broadcast_to(weights, len(pairs)), self._unobserved(pairs)
        dyads = partial(Dyads, pairs, weights, drawn, unobserved=unobserved)
        if not graph.directed:
            work = new_workspace(len(graph.nodes), len(model.when_empty))
            changes = change_statistics(graph, model, work, pairs)
            return dyads(changes[None, None], (ties > 0)[None, None], possible[None, [0, BOTH]])
        if self.by_arc:
            changes = changes_both_ways(graph, model, pairs)[:, None]
            is_arc = np.array([[ties & arc > 0] for arc in (OUT, IN)])
            states = np.array([[ties & ~arc, ties | arc] for arc in (OUT, IN)])
            return dyads(changes, is_arc, possible[states, np.arange(len(pairs))])
        changes = states_of_dyads(graph, model, pairs)[None]
        return dyads(changes, np.array([[ties == OUT, ties == IN, ties == BOTH]]), possible[None])

    @cached_property
    def _open(self) -> tuple[Graph, Constraints]:
        own = self.graph, self.rules
        return all_observed(*own) if self.sums_over_unobserved else own

    def _unobserved(self, pairs: np.ndarray) -> np.ndarray | None:
        if not self.sums_over_unobserved:
            return None
        forward, back = (
            are_unobserved(self.graph, self.rules, arcs) & self.graph.are_free(arcs)
            for arcs in (pairs, np.ascontiguousarray(pairs[:, ::-1]))
        )
        return OUT * forward + IN * (back & (pairs[:, 0] != pairs[:, 1]) & self.graph.directed)


def kinds_of_dyads(graph: Graph, model: Model, rules: Constraints) -> Kinds | None:
    """Count independent dyads by kind. None if that would save little, or there are too many."""
    most = min(count_dyads(graph, rules) / 2, _MOST_KINDS)
    return count_by_kind(graph, model, rules, _groups_and_freed(graph, rules), most)


def count_dyads(graph: Graph, rules: Constraints) -> int:
    """Count the dyads that a complete pass looks at. All that are free are among them."""
    groups, freed = _groups_and_freed(graph, rules)
    modes, groups = graph.nodes["second_mode"], groups + 1
    sizes, second = np.bincount(groups)[1:], np.bincount(groups, modes).astype(int)[1:]
    return len(freed) + int(second @ (sizes - second) if modes.any() else sizes @ (sizes - 1) // 2)


def _groups_and_freed(graph: Graph, rules: Constraints) -> tuple[np.ndarray, np.ndarray]:
    """Put nodes in groups, or in none (-1), and list the free dyads that are not within one."""
    blocks = graph.nodes["wave"] * rules.block_diagonal
    groups = graph.free.cover(blocks, directed=False)[0]
    freed = graph.free.freed(graph.nodes["role"], blocks, rules.loops)
    own, other = groups[freed].T
    return groups, pairs_of(np.unique(keys_of(np.sort(freed[(own != other) | (own < 0)], axis=1))))
