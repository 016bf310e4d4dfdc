"""Removal of the nodes of very high degree."""

from dataclasses import dataclass, replace

import numpy as np

from pipeline.errors import InputError
from pipeline.preprocess.network import Network, in_slices


@dataclass(frozen=True)
class RemovedHubs:
    """The nodes that were dropped. In an undirected network both degrees are the degree."""

    ids: np.ndarray
    in_degrees: np.ndarray
    out_degrees: np.ndarray
    arcs_removed: int


def remove_hubs(network: Network, max_degree: int | None) -> tuple[Network, RemovedHubs]:
    """Drop, in one pass, the nodes with in- or out-degree above `max_degree`.

    Nodes that this leaves without ties stay, as isolates.
    """
    if max_degree is None:
        none = np.zeros(0, np.int64)
        return network, RemovedHubs(network.ids[:0], none, none, 0)
    in_degrees, out_degrees = _degrees(network)
    is_hub = (in_degrees > max_degree) | (out_degrees > max_degree)
    rest = _without(network, is_hub) if is_hub.any() else network
    if len(network.arcs) and not len(rest.arcs):
        raise InputError(f"preprocess.max_degree = {max_degree} leaves no ties. Raise it.")
    lost = len(network.arcs) - len(rest.arcs)
    return rest, RemovedHubs(network.ids[is_hub], in_degrees[is_hub], out_degrees[is_hub], lost)


def _degrees(network: Network) -> tuple[np.ndarray, np.ndarray]:
    in_degrees = np.zeros(network.n_nodes, np.int64)
    out_degrees = np.zeros(network.n_nodes, np.int64) if network.directed else in_degrees
    for part in in_slices(len(network.arcs)):
        senders = network.arcs[part, 0]  # sorted, so they span a short range
        out_degrees[senders[0] : senders[-1] + 1] += np.bincount(senders - senders[0])
        np.add.at(in_degrees, network.arcs[part, 1], 1)
    return in_degrees, out_degrees


def _without(network: Network, dropped: np.ndarray) -> Network:
    # Renumbering keeps the nodes' order, so the arcs stay sorted.
    numbers = np.where(dropped, -1, np.cumsum(~dropped) - 1).astype(np.int32)
    arcs = np.empty_like(network.arcs)
    filled = 0
    for part in in_slices(len(arcs)):
        renumbered = numbers.take(network.arcs[part], mode="clip")
        kept = renumbered.compress((renumbered[:, 0] | renumbered[:, 1]) >= 0, axis=0)
        arcs[filled : filled + len(kept)] = kept
        filled += len(kept)
    in_first = np.arange(network.n_nodes) < (network.n_first_mode or network.n_nodes)
    first, second = network.removed_ids
    unobserved, non_respondents = numbers[network.unobserved], numbers[network.non_respondents]
    forbidden = numbers[network.forbidden]
    return replace(
        network,
        ids=network.ids[~dropped],
        arcs=arcs[:filled],
        unobserved=unobserved[(unobserved >= 0).all(axis=1)],
        forbidden=forbidden[(forbidden >= 0).all(axis=1)],
        non_respondents=non_respondents[non_respondents >= 0],
        attributes=network.attributes[~dropped].reset_index(drop=True),
        n_first_mode=int(np.count_nonzero(~dropped[: network.n_first_mode])),
        removed_ids=(
            (*first, *network.ids[dropped & in_first].tolist()),
            (*second, *network.ids[dropped & ~in_first].tolist()),
        ),
    )
