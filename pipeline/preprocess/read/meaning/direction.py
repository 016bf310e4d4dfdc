"""Whether ties have a direction: what the file says, what its ties show, what the model says."""

import re
from bisect import bisect_left
from dataclasses import replace

import numpy as np

from ergm_kernels.graphs.free_pairs import keys_of
from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.network import Network, in_slices
from pipeline.preprocess.read.meaning.distinct_ties import count_nodes
from pipeline.preprocess.read.records import EdgeTable
from pipeline.preprocess.read.table import fold

_KONECT = re.compile(r"%\s*(sym|asym|bip)(\s|$)")
_SNAP = re.compile(r"(?i)[#%]*\s*(an?\s+)?(undirected|directed|bipartite)\s+(graph|network)\b")
# Gephi's column Type.
_IS_UNDIRECTED = {"undirected": True, "mutual": True, "directed": False, "": False}
_FEWEST_TELLING = 5  # fewer pairs may look undirected by chance


def stated_kind(preamble: list[str]) -> str | None:
    """What KONECT's or SNAP's opening lines call the network: directed, undirected or bipartite."""
    for line in map(str.strip, preamble):
        if found := _KONECT.match(line):
            return {"sym": "undirected", "asym": "directed", "bip": "bipartite"}[found[1]]
        if found := _SNAP.match(line):
            return found[2].lower()
    return None


def read_type_column(edges: EdgeTable) -> EdgeTable:
    for column in edges.tie_columns:
        levels = [level.lower() for level in column.levels]
        stated = any(level.endswith("directed") for level in levels)
        if fold(column.name) == "type" and stated and set(levels) <= set(_IS_UNDIRECTED):
            undirected = np.array([_IS_UNDIRECTED[level] for level in levels])[column.codes]
            return with_kinds(edges.without_column(column), undirected)
    return edges


def with_kinds(edges: EdgeTable, undirected: np.ndarray) -> EdgeTable:
    """Record what a file says of each row: whether it is an edge or an arc."""
    mixed = undirected.any() and not undirected.all()
    return replace(edges, directed=not undirected.all(), both_ways=undirected if mixed else None)


def says_undirected(edges: EdgeTable) -> bool:
    return edges.directed is False or (edges.both_ways is not None and bool(edges.both_ways.all()))


def apply_direction(edges: EdgeTable, settings: NetworkSettings) -> EdgeTable:
    """Give an undirected row both its arcs, if the network is directed."""
    name, both_ways = edges.places.name, edges.both_ways
    if (edges.n_first_mode or edges.two_modes) and not settings.bipartite:
        raise InputError(f"{name} has two modes. Set network.bipartite = true.")
    if not settings.directed:
        if edges.directed and not settings.bipartite:
            edges.warnings.append(
                f"{name} is directed but network.directed is false, so an arc either way is a tie."
            )
        return edges
    if says_undirected(edges):
        edges.warnings.append(
            f"{name} is undirected but network.directed is true, so each tie is two arcs."
        )
        both_ways = np.ones(len(edges.ends), bool)
        edges = edges.with_marks(lambda pairs: np.concatenate([pairs, pairs[:, ::-1]]))
    elif both_ways is None:
        return edges
    else:
        edges.notes.append(f"{name}: each undirected tie among the arcs was read as two arcs.")
    back = both_ways & (edges.ends[:, 0] != edges.ends[:, 1])
    weights = edges.weights
    return replace(
        edges,
        places=replace(edges.places, chunks=edges.places.chunks + edges.places.only(back).chunks),
        ends=np.concatenate([edges.ends, edges.ends[back, ::-1]]),
        weights=None if weights is None else np.concatenate([weights, weights[back]]),
        both_ways=None,
        tie_columns=(),
    )


def with_direction(edges: EdgeTable, settings: NetworkSettings) -> NetworkSettings:
    """Fill in `directed` from the file, unless the user has set it."""
    if settings.directed is not None:
        return settings
    if undirected := says_undirected(edges):
        said = f"{edges.places.name} says that it is undirected"
        if settings.loops:
            raise InputError(f"{said}, but loops need arcs. Set network.directed = true.")
        edges.notes.append(f"{said}, and was read so.")
    return settings.model_copy(update={"directed": not undirected})


def question_direction(edges: EdgeTable, network: Network, orders: list[np.ndarray]) -> None:
    """Refuse arcs that look like undirected ties, saved both ways or once.

    Each of `orders` lists the nodes as some file does.
    """
    if edges.directed and edges.declared:
        return
    arcs = network.arcs
    if len(network.unobserved) or len(network.non_respondents):  # these might have been returned
        unknown = np.isin(keys_of(arcs[:, ::-1]), keys_of(network.unobserved))
        arcs = arcs[~unknown & ~np.isin(arcs[:, 1], network.non_respondents)]
    returned, sign = _sample_returned(arcs), None
    # SNAP calls a network directed when it lists each undirected tie both ways.
    if returned.all() and len(returned) >= 2 * _FEWEST_TELLING:
        if np.array_equal(keys_of(arcs), np.sort(keys_of(arcs[:, ::-1]))):
            sign = "every arc is mutual"
    elif not (edges.directed or returned.any()):
        sign = listed_once(arcs, network.ids, orders) or _down_the_file(edges)
    if sign:
        raise InputError(
            f"{edges.places.name} looks undirected: {sign}. If the ties have no direction, set "
            "network.directed = false. If they have one, set network.directed = true."
        )


def listed_once(arcs: np.ndarray, ids: np.ndarray, orders: list[np.ndarray]) -> str | None:
    """Say what shows that these sorted arcs are undirected ties, each written once, if any does."""
    returned = _sample_returned(arcs)
    if len(returned) < _FEWEST_TELLING or returned.any():
        return None
    if way := _one_way(arcs, np.arange(len(ids))):
        return f"no pair is mutual, and every tie runs from the {way}"
    if ids.dtype == object:  # n2 comes before n10
        orders = [*orders, np.argsort(list(map(len, ids)), kind="stable")]
    for order in orders:
        rank = np.arange(len(ids)) + len(order)  # a node that the file lacks comes last
        rank[order[order >= 0]] = np.flatnonzero(order >= 0)
        if _one_way(arcs, rank):
            return "no pair is mutual, and every tie runs one way in the order of the nodes"
    # The order may be one that no file shows. So many arcs seldom lack a cycle by chance.
    if len(arcs) >= max(40, 2 * count_nodes(arcs)):
        from scipy.sparse import coo_array, csgraph

        matrix = coo_array((np.ones(len(arcs), bool), tuple(arcs.T)), (len(ids),) * 2)
        if csgraph.connected_components(matrix, connection="strong")[0] == len(ids):
            return "no pair is mutual, and no path of arcs leads back to its start"
    return None


def _down_the_file(edges: EdgeTable) -> str | None:
    """Whether each node's ties are only to nodes not yet gone through, as networkx lists them."""
    rank = np.full(len(edges.ids), -1)
    senders, first_rows = np.unique(edges.ends[:, 0], return_index=True)
    rank[senders] = first_rows
    steps = np.diff(rank[edges.ends[rank[edges.ends[:, 1]] >= 0]])
    if np.count_nonzero(steps) >= 2 * _FEWEST_TELLING and steps.min() >= 0:
        return "no pair is mutual, and no tie runs to a node whose own ties stand above it"
    return None


def _one_way(arcs: np.ndarray, rank: np.ndarray) -> str | None:
    up = down = False
    for part in in_slices(len(arcs)):
        steps = np.diff(rank[arcs[part]])
        up, down = up or bool((steps > 0).any()), down or bool((steps < 0).any())
        if up and down:
            return None
    return "lower id to the higher" if up else "higher id to the lower" if down else None


def _sample_returned(arcs: np.ndarray) -> np.ndarray:
    """Whether each of a few hundred arcs is returned, which spares a large network a sort."""
    senders, returned = arcs[:, 0], []
    for sender, receiver in arcs[:: len(arcs) // 300 + 1]:
        if sender != receiver:
            first, last = bisect_left(senders, receiver), bisect_left(senders, receiver + 1)
            returned.append(sender in arcs[first:last, 1])
    return np.array(returned, bool)


def shows_direction(ends: np.ndarray) -> bool | None:
    """Return True if a matrix is neither symmetric nor one triangle, and None if it is either."""
    up, down = ends[ends[:, 0] < ends[:, 1]], ends[ends[:, 0] > ends[:, 1], ::-1]
    mirrored = np.array_equal(np.sort(keys_of(up)), np.sort(keys_of(down)))
    return True if len(up) and len(down) and not mirrored else None
