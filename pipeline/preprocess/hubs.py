"""Removal of the nodes of very high degree."""

from dataclasses import dataclass, field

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
    networks: list[str] = field(default_factory=list)  # of several, the one in which each is a hub


def remove_hubs(network: Network, max_degree: int | None) -> tuple[Network, RemovedHubs]:
    """Drop, in one pass, the nodes with in- or out-degree above `max_degree`.

    Nodes that this leaves without ties stay, as isolates. A hub of one wave leaves them all.
    """
    if max_degree is None:
        none = np.zeros(0, np.int64)
        return network, RemovedHubs(network.ids[:0], none, none, 0)
    in_degrees, out_degrees = _degrees(network)
    degrees = np.maximum(in_degrees, out_degrees)
    dropped = degrees > max_degree
    hubs, networks = np.flatnonzero(dropped), []
    if stack := network.stack:
        dropped = np.isin(stack.person_of, stack.person_of[hubs])
        # A person is listed once, in the wave of their highest degree.
        hubs = hubs[np.argsort(-degrees[hubs], kind="stable")]
        hubs = hubs[np.unique(stack.person_of[hubs], return_index=True)[1]]
        networks = [stack.names[k] for k in stack.network_of[hubs]]
    rest = network.only(~dropped) if dropped.any() else network
    if len(network.arcs) and not len(rest.arcs):
        raise InputError(f"preprocess.max_degree = {max_degree} leaves no ties. Raise it.")
    lost = len(network.arcs) - len(rest.arcs)
    return rest, RemovedHubs(network.ids[hubs], in_degrees[hubs], out_degrees[hubs], lost, networks)


def _degrees(network: Network) -> tuple[np.ndarray, np.ndarray]:
    in_degrees = np.zeros(network.n_nodes, np.int64)
    out_degrees = np.zeros(network.n_nodes, np.int64) if network.directed else in_degrees
    for part in in_slices(len(network.arcs)):
        senders = network.arcs[part, 0]  # sorted, so they span a short range
        out_degrees[senders[0] : senders[-1] + 1] += np.bincount(senders - senders[0])
        np.add.at(in_degrees, network.arcs[part, 1], 1)
    return in_degrees, out_degrees
