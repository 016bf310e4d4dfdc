"""All the summaries of one network."""

from collections.abc import Callable

import numpy as np

from ergm_kernels.summaries.adjacency import MAX_NODES, Adjacency, build_adjacency
from ergm_kernels.summaries.components import strong_components, weak_components
from ergm_kernels.summaries.cycles import count_triangles, four_cycle_closure
from ergm_kernels.summaries.geodesics import geodesic_distances
from ergm_kernels.summaries.partners import dyadwise_shared_partners
from ergm_kernels.summaries.result import Summaries, occupied_bins
from ergm_kernels.summaries.triads import triad_census

ONE_NETWORK = np.zeros(0, np.int32)


def summarise(
    n_nodes: int,
    arcs: np.ndarray,
    *,
    directed: bool,
    n_first_mode: int = 0,
    seed: int = 0,
    draws: int | None = None,
    network_of: np.ndarray = ONE_NETWORK,
) -> Summaries:
    """Summarise a network. docs/summaries.md defines each summary and says when it is sampled.

    `arcs` is (L, 2), in any order, without repeats, an undirected tie standing once. Loops are
    counted and otherwise ignored. The nodes below `n_first_mode` are a two-mode network's first.
    `draws` forces sampling, with that many two-paths and that many sources. If these are several
    networks side by side, `network_of` numbers each node's own from 0.
    """
    return summarise_made(
        n_nodes, lambda: arcs, directed, n_first_mode, seed, draws, network_of=network_of
    )


def summarise_made(
    n_nodes: int,
    arcs: Callable[[], np.ndarray],
    directed: bool,
    n_first_mode: int,
    seed: int,
    draws: int | None = None,
    fewest_sources: int | None = None,
    network_of: np.ndarray = ONE_NETWORK,
) -> Summaries:
    """Summarise the arcs that `arcs()` makes, whose memory is then freed for the counting."""
    graph = build_adjacency(
        int(n_nodes),
        _checked(n_nodes, arcs(), directed, n_first_mode, draws),
        bool(directed),
        network_of,
    )
    rng = np.random.default_rng(seed)
    found = Summaries()
    n_arcs = len(graph.successors.nodes)
    found.numbers.update(nodes=graph.n_nodes, edges=n_arcs // graph.orders, loops=graph.loops)

    def add_by_network(name: str, by_node: np.ndarray, repeats: int = 1) -> None:
        if len(network_of):
            sums = np.bincount(graph.network, by_node).astype(np.int64)
            found.by_network[name] = (sums // repeats).tolist()

    add_by_network("edges", graph.successors.lengths, graph.orders)
    add_by_network("isolates", graph.neighbours.lengths == 0)
    if directed:
        ends = graph.successors.lengths + graph.predecessors.lengths
        add_by_network("mutual_pairs", ends - graph.neighbours.lengths, 2)
        returned = 2 * n_arcs - len(graph.neighbours.nodes)
        found.numbers["reciprocity"] = returned / n_arcs if n_arcs else 0.0

    if n_first_mode:
        in_first = graph.original < n_first_mode
        first, second = np.flatnonzero(in_first), np.flatnonzero(~in_first)
        modes = {"first_mode_": (first, second), "second_mode_": (second, first)}
    else:
        modes = {"": (np.arange(graph.n_nodes),) * 2}
    lists = {"in_": graph.predecessors, "out_": graph.successors}
    for mode, (nodes, _) in modes.items():
        for way, tied in (lists if directed else {"": graph.neighbours}).items():
            degrees = np.zeros(graph.n_nodes, np.int64)
            degrees[nodes] = tied.lengths[nodes]
            found.distributions[f"{mode}{way}degree"] = occupied_bins(np.bincount(degrees[nodes]))
            add_by_network(f"{mode}{way}two_stars", degrees * (degrees - 1), 2)

    component = _add_components(found, "component", weak_components(graph))
    if directed:
        _add_components(found, "strong_component", strong_components(graph))

    if n_first_mode:
        found.numbers["four_cycle_closure"] = four_cycle_closure(graph)
        found.distributions["triad_census"] = triad_census(graph, np.zeros((4, 4, 4)))
    else:
        add_by_network("triangles", _add_triangles(found, graph), 3)

    costly = {
        f"{mode}dyadwise_shared_partners": dyadwise_shared_partners(graph, *nodes, rng, draws)
        for mode, nodes in modes.items()
    }
    costly["geodesic_distance"] = geodesic_distances(graph, component, rng, draws, fewest_sources)
    for name, (counts, sampled) in costly.items():
        found.distributions[name] = counts
        if sampled:
            found.sampled[name] = sampled
    return found


def _checked(
    n_nodes: int, arcs: np.ndarray, directed: bool, n_first_mode: int, draws: int | None
) -> np.ndarray:
    """The kernels do not check their indices, so a caller's slip must stop here."""
    if not 0 <= n_first_mode <= n_nodes <= MAX_NODES:
        raise ValueError(f"need 0 <= n_first_mode <= n_nodes <= {MAX_NODES}")
    if arcs.ndim != 2 or arcs.shape[1] != 2 or arcs.dtype.kind not in "iu":
        raise ValueError("arcs must be an integer array of shape (L, 2)")
    if len(arcs) and not 0 <= arcs.min() <= arcs.max() < n_nodes:
        raise ValueError(f"arcs must join nodes from 0 to {n_nodes - 1}")
    if draws is not None and draws < 2:
        raise ValueError("a standard error needs at least 2 draws")
    if n_first_mode:
        if directed:
            raise ValueError("a two-mode network must be undirected")
        one, other = arcs.T
        if np.any(((one < n_first_mode) == (other < n_first_mode)) & (one != other)):
            raise ValueError("each tie of a two-mode network must join the two modes")
    return arcs


def _add_components(found: Summaries, name: str, component: np.ndarray) -> np.ndarray:
    sizes = np.bincount(component)
    found.numbers[f"{name}s"] = len(sizes)
    found.numbers[f"giant_{name}"] = int(sizes.max(initial=0))
    found.distributions[f"{name}_size"] = occupied_bins(np.bincount(sizes))
    return component


def _add_triangles(found: Summaries, graph: Adjacency) -> np.ndarray:
    """Add the summaries that come of the triangles, and give their number at each node."""
    triangles = count_triangles(graph)
    degree = graph.neighbours.lengths
    two_paths = degree * (degree - 1) // 2
    local = triangles.by_node / np.maximum(two_paths, 1)
    found.numbers["mean_local_clustering"] = float(local.sum()) / max(graph.n_nodes, 1)
    found.numbers["global_clustering"] = int(triangles.by_node.sum()) / max(int(two_paths.sum()), 1)
    found.distributions["triad_census"] = triad_census(graph, triangles.by_directions)
    edgewise = triangles.arcs_by_partners // graph.orders
    found.distributions["edgewise_shared_partners"] = occupied_bins(edgewise)
    return triangles.by_node
