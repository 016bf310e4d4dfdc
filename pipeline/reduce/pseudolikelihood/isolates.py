"""The part of the score's variance that comes from rare isolates.

Under a strongly negative star term, a node with no tie is very unlikely, and has a huge score. A
network holds none or a few, so sums by node give far too little variance, or too much. Here they
count as often as the model expects them instead. That number is known from the nodes with one tie:
in equilibrium, as many lose their last tie as gain a first.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ergm_kernels.graphs.graph import Graph, arcs_of, with_arcs
from pipeline.preprocess.model.dyad_sample import DyadSample
from pipeline.preprocess.model.dyad_scores import dyad_scores, log_chances_of
from pipeline.reduce.records import Isolate, Pseudolikelihood

_MOST_NODES, _MOST_ARCS = 10_000, 200_000  # beyond these, no one node weighs much
_MOST_ISOLATES = 50  # more are not rare
_NODES_TRIED, _TRIED_IN_VAIN = 40, 8
_MANY_TIES = 4.0


def rare_isolates(
    sample: DyadSample, theta: np.ndarray, estimated: np.ndarray, bread: np.ndarray
) -> list[Isolate]:
    if not (can_rebuild(sample) and len(sample.model.degree_rows)):
        return []
    graph = sample.graph
    ends = (0, 1) if graph.directed or graph.nodes["second_mode"].any() else (0,)
    return [one for end in ends for one in _at_end(sample, theta, estimated, bread, end)]


def with_expected_isolates(
    found: Pseudolikelihood, n_folds: float = np.inf
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """Adjust `information`, `shared` and `modelled` to the isolates expected on so many folds.

    Within a fold, an isolate's first tie ends its want of others. So the fewer the folds, the less
    it weighs beside the other nodes. The square root was chosen by simulation.
    """
    information, shared = np.array(found.information), np.array(found.shared)
    expected = np.zeros_like(shared)
    for isolate in found.isolates:
        ratio = (1 + isolate.mean_degree / n_folds) / (1 + isolate.ties / n_folds)
        weight = 1.0 if isolate.count < 0 else np.sqrt(min(ratio, 1.0))
        square = isolate.count * np.outer(isolate.score, isolate.score)
        information += weight * square / isolate.events
        between = weight**2 * square * (1 - 1 / isolate.events)
        shared += between
        expected += between * (isolate.count > 0)
    return information, shared, None if found.modelled is None else found.modelled + expected


def is_rare_isolate(sample: DyadSample, theta: np.ndarray, node: int, end: int) -> bool:
    """Whether a node is a rare isolate as a sender (end 0) or as a receiver."""
    degree = sample.graph.nodes["received" if end else "sent"][node]
    if degree or not len(sample.model.degree_rows):
        return False
    return _expected_ties(sample, theta, _pairs_at(sample.graph, node, end)) > _MANY_TIES


def can_rebuild(sample: DyadSample) -> bool:
    """Whether `without` is cheap, and gives a network of the same design."""
    graph = sample.graph
    is_small = len(graph.nodes) <= _MOST_NODES and len(arcs_of(graph)) <= _MOST_ARCS
    return is_small and not sample.rules.snowball


def without(graph: Graph, deleted: int | np.ndarray) -> Graph:
    return with_arcs(graph, np.delete(arcs_of(graph), deleted, axis=0))


def _at_end(
    sample: DyadSample, theta: np.ndarray, estimated: np.ndarray, bread: np.ndarray, end: int
) -> Iterator[Isolate]:
    """Yield the rare isolates among the senders (end 0) or the receivers, or in that mode."""
    graph, arcs = sample.graph, arcs_of(sample.graph)
    second = graph.nodes["second_mode"] > 0
    is_of_kind = second == end if second.any() else ~second
    degrees = graph.nodes["received" if end else "sent"]
    isolates = np.flatnonzero(is_of_kind & (degrees == 0))
    if len(isolates) > _MOST_ISOLATES:
        return
    mean_degree = float(degrees[is_of_kind].mean())

    def if_rare(graph: Graph, node: int, number: float | None) -> list[Isolate]:
        pairs, on_graph = _pairs_at(graph, node, end), replace(sample, graph=graph)
        if not (ties := _expected_ties(on_graph, theta, pairs)) > _MANY_TIES:
            return []
        sums = dyad_scores(on_graph.evaluated(pairs, 1.0), theta, estimated)[0]
        influence = bread @ sums.score
        events = (influence @ sums.score) ** 2 / (influence @ sums.information @ influence)
        if not events > 1:
            return []
        count = -1.0 if number is None else number / ties
        if graph.directed and is_rare_isolate(on_graph, theta, node, 1 - end):
            count /= 2  # it is found at the other end too
        score = sums.score.tolist()
        return [
            Isolate(count=count, ties=ties, events=events, mean_degree=mean_degree, score=score)
        ]

    for node in isolates.tolist():
        yield from if_rare(graph, node, None)
    is_last = (degrees[arcs] == 1) & is_of_kind[arcs] & (arcs[:, :1] != arcs[:, 1:])
    is_last[: graph.header["fixed"][0]] = False
    is_last[:, 1 - end] &= not graph.directed
    last_ties = np.random.default_rng(sample.seed).permutation(np.argwhere(is_last))
    tried, any_rare = last_ties[:_NODES_TRIED], False
    for k, (arc, side) in enumerate(tried):
        if k == _TRIED_IN_VAIN and not any_rare:
            return
        rare = if_rare(without(graph, arc), arcs[arc, side], len(last_ties) / len(tried))
        any_rare |= bool(rare)
        yield from rare


def _pairs_at(graph: Graph, node: int, end: int) -> np.ndarray:
    second = graph.nodes["second_mode"]
    is_other = second != second[node] if second.any() else np.arange(len(second)) != node
    pairs = np.c_[np.full(is_other.sum(), node), np.flatnonzero(is_other)].astype(np.int32)
    return np.ascontiguousarray(pairs[:, ::-1]) if end else pairs


def _expected_ties(sample: DyadSample, theta: np.ndarray, pairs: np.ndarray) -> float:
    absent, present = log_chances_of(replace(sample, by_arc=True).evaluated(pairs, 1.0), theta)[0]
    return float(np.exp(present - absent).sum())
