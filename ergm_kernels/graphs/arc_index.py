"""A hash table of the places of arcs in the flat list, so that a swap need not search for them.

It probes linearly and stores no keys, since the flat list has them. No draw depends on its layout,
so it is built anew wherever it is needed, and no checkpoint holds it.
"""

import numpy as np

from ergm_kernels.compiling.jit import inline, inner, int64, kernel, uint64
from ergm_kernels.graphs.graph import Graph, movable_arcs

_EMPTY = -1
_GOLDEN_RATIO, _32 = uint64(0x9E3779B97F4A7C15), uint64(32)


def arc_index(graph: Graph) -> np.ndarray:
    """Index the arcs that may change."""
    index = np.full(2 << len(movable_arcs(graph)).bit_length(), _EMPTY, np.int32)
    _fill(graph, index)
    return index


@inline
def _key(graph: Graph, i: int, j: int) -> int:
    return i << 32 | j if graph.directed or i < j else j << 32 | i


@inline
def _key_at(graph: Graph, place: int) -> int:
    return _key(graph, int64(graph.arcs[place, 0]), int64(graph.arcs[place, 1]))


@inline
def _home(index: np.ndarray, key: int) -> int:
    mixed = uint64(key) * _GOLDEN_RATIO
    return int64((mixed ^ mixed >> _32) * _GOLDEN_RATIO >> _32) & len(index) - 1


@inner
def _cell(graph: Graph, index: np.ndarray, key: int) -> int:
    """The cell that holds an arc's place, or else the empty one that would."""
    cell = _home(index, key)
    while index[cell] != _EMPTY and _key_at(graph, index[cell]) != key:
        cell = cell + 1 & len(index) - 1
    return cell


@kernel
def _fill(graph: Graph, index: np.ndarray) -> None:
    for place in range(graph.header[0].fixed, graph.header[0].arcs):
        index[_cell(graph, index, _key_at(graph, place))] = place


@inline
def _take_out(graph: Graph, index: np.ndarray, hole: int) -> None:
    """Empty a cell, and move up the later entries that had to pass over it."""
    mask = len(index) - 1
    cell = hole + 1 & mask
    while index[cell] != _EMPTY:
        if cell - _home(index, _key_at(graph, index[cell])) & mask >= cell - hole & mask:
            index[hole], hole = index[cell], cell
        cell = cell + 1 & mask
    index[hole] = _EMPTY


@inner
def replace_arc(graph: Graph, index: np.ndarray, i: int, j: int, new_i: int, new_j: int) -> None:
    """Put a new arc in the flat list for i→j. The lists of neighbours are not changed."""
    header, arcs, cell = graph.header[0], graph.arcs, _cell(graph, index, _key(graph, i, j))
    place = int64(index[cell])
    _take_out(graph, index, cell)
    if place < header.untouched_end:
        header.untouched_end -= 1
        last = header.untouched_end
        if last != place:
            index[_cell(graph, index, _key_at(graph, last))] = place
            arcs[place, 0], arcs[place, 1] = arcs[last, 0], arcs[last, 1]
            place = last
    arcs[place, 0], arcs[place, 1] = new_i, new_j
    index[_cell(graph, index, _key(graph, new_i, new_j))] = place
