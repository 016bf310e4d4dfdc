"""Whether ties have a direction: what the file says, what its ties show, what the model says."""

import re
from bisect import bisect_left
from dataclasses import replace

import numpy as np

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.network import in_slices
from pipeline.preprocess.read.meaning.distinct_ties import pair_keys
from pipeline.preprocess.read.records import EdgeTable
from pipeline.preprocess.read.table import fold

_KONECT = re.compile(r"%\s*(sym|asym|bip)(\s|$)")
_SNAP = re.compile(r"(?i)[#%]*\s*(an?\s+)?(undirected|directed|bipartite)\s+(graph|network)\b")
# Gephi's column Type.
_IS_UNDIRECTED = {"undirected": True, "mutual": True, "directed": False, "": False}
_FEWEST_TELLING = 3  # fewer ties show nothing by their directions
_ADVICE = "If the ties have no direction, set network.directed = false."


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
            rest = replace(
                edges,
                tie_columns=tuple(other for other in edges.tie_columns if other is not column),
                unread=tuple(name for name in edges.unread if name != column.name),
            )
            return with_kinds(rest, np.array([_IS_UNDIRECTED[v] for v in levels])[column.codes])
    return edges


def with_kinds(edges: EdgeTable, undirected: np.ndarray) -> EdgeTable:
    """For a file that says of each row whether it is an edge or an arc."""
    mixed = undirected.any() and not undirected.all()
    return replace(edges, directed=not undirected.all(), both_ways=undirected if mixed else None)


def apply_direction(edges: EdgeTable, settings: NetworkSettings) -> EdgeTable:
    """Reconcile what the file says of direction with what the model file says."""
    name, both_ways = edges.places.name, edges.both_ways
    if (edges.n_first_mode or edges.two_modes) and not settings.bipartite:
        raise InputError(f"{name} has two modes. Set network.bipartite = true.")
    if not settings.directed:
        if edges.directed and not settings.bipartite:
            edges.warnings.append(
                f"{name} is directed but network.directed is false, so an arc either way is a tie."
            )
        return edges
    if edges.directed is False or (both_ways is not None and both_ways.all()):
        edges.warnings.append(
            f"{name} is undirected, so each tie was read as two arcs. You probably want "
            "network.directed = false."
        )
        both_ways, pairs = np.ones(len(edges.ends), bool), edges.unobserved
        pairs = None if pairs is None else np.concatenate([pairs, pairs[:, ::-1]])
        edges = replace(edges, directed=False, unobserved=pairs)
    elif both_ways is None:
        return edges
    else:
        edges.notes.append(f"{name}: each undirected tie among the arcs was read as two arcs.")
    back = both_ways & (edges.ends[:, 0] != edges.ends[:, 1])
    weights = edges.weights
    return replace(
        edges,
        places=replace(edges.places, blocks=edges.places.blocks + edges.places.only(back).blocks),
        ends=np.concatenate([edges.ends, edges.ends[back, ::-1]]),
        weights=None if weights is None else np.concatenate([weights, weights[back]]),
        both_ways=None,
        tie_columns=(),
    )


def question_direction(edges: EdgeTable, arcs: np.ndarray) -> None:
    """Warn of a directed network that looks like an undirected one, saved once or both ways."""
    name = edges.places.name
    if edges.directed is False or len(arcs) < _FEWEST_TELLING:
        return
    # A file that declares its nodes has an order of its own.
    if way := _one_way(arcs) or (edges.declared and _one_way(edges.ends)):
        edges.warnings.append(
            f"{name} looks undirected: no pair is mutual, and every tie runs from the {way}. "
            + _ADVICE
        )
    elif _all_mutual(arcs):
        edges.warnings.append(f"{name} looks undirected: every arc is mutual. {_ADVICE}")


def _one_way(arcs: np.ndarray) -> str | None:
    up = down = False
    for part in in_slices(len(arcs)):
        up = up or bool((arcs[part, 0] < arcs[part, 1]).any())
        down = down or bool((arcs[part, 0] > arcs[part, 1]).any())
        if up and down:
            return None
    return "lower id to the higher" if up else "higher id to the lower" if down else None


def _all_mutual(arcs: np.ndarray) -> bool:
    # One node's arcs settle it for most large networks, without a sort.
    node = arcs[len(arcs) // 2, 0]
    start, stop = (bisect_left(arcs[:, 0], sender) for sender in (node, node + 1))
    for receiver in arcs[start:stop, 1][:1000]:
        first, last = (bisect_left(arcs[:, 0], sender) for sender in (receiver, receiver + 1))
        if node not in arcs[first:last, 1]:
            return False
    return np.array_equal(pair_keys(arcs), np.sort(pair_keys(arcs[:, ::-1])))


def shows_direction(ends: np.ndarray) -> bool | None:
    """True if a matrix is neither symmetric nor one triangle, else None: it could be either."""
    up, down = ends[ends[:, 0] < ends[:, 1]], ends[ends[:, 0] > ends[:, 1], ::-1]
    mirrored = np.array_equal(np.sort(pair_keys(up)), np.sort(pair_keys(down)))
    return True if len(up) and len(down) and not mirrored else None
