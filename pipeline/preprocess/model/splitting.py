"""A sample's problem, taken apart into one for each network.

The terms stay as they were made for the whole sample, so a level's baseline is the same in all.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ergm_kernels.graphs.free_pairs import keys_of, pairs_of
from ergm_kernels.model import Model
from ergm_kernels.terms.forms import COVARIATE, SET
from pipeline.preprocess.model.problem import Problem, matrix_columns


def each_network(problem: Problem) -> Iterator[Problem]:
    ties, rules = problem.ties, problem.rules
    network_of, n_networks = ties.network_of, len(ties.network_names)

    def split(rows: np.ndarray, networks: np.ndarray) -> list[np.ndarray]:
        ends = np.cumsum(np.bincount(networks, minlength=n_networks))
        return np.split(rows[np.argsort(networks, kind="stable")], ends[:-1])

    members = split(np.arange(len(network_of)), network_of)
    numbers = np.empty(len(network_of), np.int32)
    for nodes in members:
        numbers[nodes] = np.arange(len(nodes))

    def within(pairs: np.ndarray) -> list[np.ndarray]:
        own, other = network_of[pairs].T
        return split(numbers[pairs[own == other]], own[own == other])

    listed = map(within, (ties.arcs, pairs_of(ties.exceptions), pairs_of(rules.unobserved)))
    for nodes, arcs, exceptions, unobserved in zip(members, *listed, strict=True):
        own = ties._replace(
            ids=ties.ids[nodes],
            arcs=arcs,
            roles=ties.roles[nodes],
            waves=np.unique(ties.waves[nodes], return_inverse=True)[1].astype(np.int32),
            n_first_mode=int((nodes < ties.n_first_mode).sum()),
            levels=ties.levels[nodes] if len(ties.levels) else ties.levels,
            exceptions=keys_of(exceptions),
            network_of=np.zeros(len(nodes), np.int32),
            person_of=np.arange(len(nodes), dtype=np.int32),
            network_names=ties.network_names[network_of[nodes[:1]]],
        )
        model = _model_of(problem, nodes, numbers)
        yield replace(
            problem, ties=own, model=model, rules=rules._replace(unobserved=keys_of(unobserved))
        )


def _model_of(problem: Problem, nodes: np.ndarray, numbers: np.ndarray) -> Model:
    model, n_nodes = problem.model, len(nodes)
    attributes, network = model.attributes[nodes], model.networks[nodes[0]]
    kinds = [attribute.kind for attribute in matrix_columns(problem.terms)]
    lengths, items = [np.zeros(1, np.int64)], [model.list_items[:0]]
    for k, column in enumerate(np.flatnonzero(np.isin(kinds, (COVARIATE, SET)))):
        first, last = (model.list_starts[k * len(numbers) + nodes + end] for end in (0, 1))
        lengths.append(last - first)
        items.append(np.concatenate([model.list_items[a:b] for a, b in np.c_[first, last]]))
        if kinds[column] == COVARIATE:
            items[-1]["key"] = numbers[items[-1]["key"]]
        attributes[:, column] = 0 * attributes[:, column] + k * n_nodes + np.arange(n_nodes)
    own = slice(network, network + 1)
    return model._replace(
        attributes=attributes,
        list_starts=np.cumsum(np.concatenate(lengths)),
        list_items=np.concatenate(items),
        when_empty=model.each_when_empty[network],
        networks=np.zeros(n_nodes, np.int32),
        sizes=model.sizes[own],
        each_when_empty=model.each_when_empty[own],
        weights=model.weights[own],
    )
