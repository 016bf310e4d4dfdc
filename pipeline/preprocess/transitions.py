"""From the waves of a series to its transitions: each wave, given those before it.

A tie whose end has left is no part of the next transition, so it does not count as dissolved.
Where a pair's past is unknown, the pair is held as observed and the others are modelled given it.
That conditional likelihood needs no guess at the past, nor at how fast a joiner makes ties.
"""

from collections.abc import Collection
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ergm_kernels.graphs.free_pairs import FreePairs, pairs_of
from ergm_kernels.model import SAMPLED
from pipeline.errors import InputError
from pipeline.preprocess.encode import Encoded, encode_covariate
from pipeline.preprocess.model.incomplete import holding
from pipeline.preprocess.model.problem import Problem
from pipeline.preprocess.network import Network, Stack, distinct_keys, renumbered


class UnknownPast(NamedTuple):
    """What the earlier waves do not say about the modelled ones."""

    nodes: np.ndarray  # marks the joiners, and those who did not answer
    pairs: np.ndarray  # the other unobserved ones, lower number first
    counts: dict[str, int]  # for result.json


def as_transitions(
    network: Network, lags: Collection[int], joiners: str = "hold"
) -> tuple[Network, UnknownPast]:
    """Keep the waves that have a past at every lag, and give them its ties as `Stack.earlier`."""
    stack, depth = network.stack, max(lags)
    if (n_waves := len(stack.names) if stack else 1) <= max(depth, 1):
        raise InputError(
            f"The model has a temporal term, and needs {max(depth, 1) + 1} waves or more, but the "
            f"data have {n_waves}. List the waves' files in network.edges, or name the column that "
            "tells them apart in network.by."
        )
    assert stack
    later = {lag: _later(stack, lag) for lag in range(1, depth + 1)}
    is_modelled, unobserved = stack.network_of >= depth, [network.unobserved[:0]]
    has_joined, was_silent = np.zeros((2, network.n_nodes), bool)
    for lag in later.keys() & lags:
        has_joined |= is_modelled & ~_marked(later[lag], network)
        was_silent |= is_modelled & _marked(later[lag][network.non_respondents], network)
        unobserved.append(renumbered(network.unobserved, later[lag]))
    kept = is_modelled & ~(has_joined & (joiners == "drop"))
    held = (has_joined | was_silent)[kept]
    numbers = np.where(kept, np.cumsum(kept) - 1, -1).astype(np.int32)
    pairs = _in_order(renumbered(np.concatenate(unobserved), numbers), directed=False)
    pairs = pairs[~held[pairs].any(axis=1)]
    counts = {
        "given": depth,
        "joiners_held": int((has_joined & kept).sum()),
        "joiners_dropped": int((has_joined & ~kept).sum()),
        "non_respondents": int((was_silent & ~has_joined).sum()),
        "unobserved_pairs": len(pairs),
    }
    earlier = [_in_order(renumbered(network.arcs, one), network.directed) for one in later.values()]
    stack = replace(with_times(stack), earlier=tuple(earlier))
    return replace(network, stack=stack).only(kept), UnknownPast(held, pairs, counts)


def encode_past(network: Network, lag: int) -> Encoded:
    """The ties of so many waves before; or for 0, the number of each node's wave, from 1."""
    stack = network.stack
    assert stack
    if not lag:
        return Encoded(stack.attributes[".TimeID"].to_numpy()[stack.network_of] + 1)
    return encode_covariate(network, ties := stack.earlier[lag - 1], np.ones(len(ties)), [])


def with_unknown_past_held(problem: Problem, past: UnknownPast) -> tuple[Problem, dict[str, Any]]:
    """Hold both arcs of each such pair. Also returns what result.json says of that."""
    held = holding(problem, past.nodes)
    if len(past.pairs):
        held = held.restricted_to(FreePairs.every(len(past.nodes)).but_for(past.pairs, False))
    # What is unobserved of a held pair, now or then, counts as untied where others depend on it.
    dependent = [term for term in problem.terms if not term.is_dyadic]
    if not problem.has_missing_ties:  # only a term within an operator can read the gaps then
        has_gaps = past.counts["non_respondents"] + len(past.pairs) > 0
        dependent = [
            t for t in dependent if has_gaps and (t.layer != SAMPLED or t.lacking is not None)
        ]
    return held, past.counts | {"exact": not dependent}


def _later(stack: Stack, lag: int) -> np.ndarray:
    """Each node's own person so many waves later, as a node; −1 for one who is not there."""
    keys = stack.person_of.astype(np.int64) << 32 | stack.network_of
    order = np.argsort(keys)
    found = order.take(np.searchsorted(keys, keys + lag, sorter=order), mode="clip")
    return np.where(keys[found] == keys + lag, found, -1).astype(np.int32)


def _marked(nodes: np.ndarray, network: Network) -> np.ndarray:
    return np.bincount(nodes[nodes >= 0], minlength=network.n_nodes) > 0


def _in_order(pairs: np.ndarray, directed: bool) -> np.ndarray:
    return pairs_of(distinct_keys(pairs if directed else np.sort(pairs, axis=1)))


def with_times(stack: Stack) -> Stack:
    """Add tergm's variables, which count from 0. The waves' own attributes may give `.Time`."""
    table = stack.attributes.copy()
    table[".TimeID"] = table.get(".TimeID", np.arange(0.0, len(table)))
    table[".Time"] = times = table.get(".Time", table[".TimeID"])
    if times.dtype != float or not (np.diff(times) > 0).all():
        raise InputError(
            "The waves' attribute .Time must be a number that rises from each to the next."
        )
    table[".TimeDelta"] = times.diff()
    return replace(stack, attributes=table)
