"""Layers: graphs that follow, pair by pair, from the sampled one and from the wave before it."""

import numpy as np

from ergm_kernels.compiling.jit import inline
from ergm_kernels.graphs.free_pairs import keys_of, pairs_of
from ergm_kernels.model import DIFFERENCE, EARLIER, INTERSECTION, OUT, SAMPLED, UNION


@inline
def tie_in(layer: int, earlier: int, tie: int) -> int:
    """A pair's direction bits in a layer, from those of the wave before and of the sampled one."""
    if layer == UNION:
        return tie | earlier
    if layer == INTERSECTION:
        return tie & earlier
    return tie ^ earlier if layer == DIFFERENCE else tie


@inline
def response(layer: int, earlier: int) -> int:
    """What adding an arc does in a layer: 1 adds it there, −1 removes it, and 0 is nothing."""
    return (tie_in(layer, earlier, OUT) & OUT) - (tie_in(layer, earlier, 0) & OUT)


def earlier_keys(arcs: np.ndarray, directed: bool) -> np.ndarray:
    """The wave before, as a `Graph` and a `Model` hold it: sorted keys, each way if undirected."""
    turned = arcs[(arcs[:, 0] != arcs[:, 1]) & (not directed), ::-1]
    return np.sort(keys_of(np.r_[arcs, turned]))


def arcs_of_layer(layer: int, earlier: np.ndarray, arcs: np.ndarray, directed: bool) -> np.ndarray:
    if layer == SAMPLED:
        return arcs
    now = keys_of(arcs if directed else np.sort(arcs, axis=1))
    before = earlier if directed else earlier[earlier >> 32 <= earlier & 0xFFFFFFFF]
    kept, changed = np.intersect1d(before, now, True), np.setxor1d(before, now, True)
    keys = {EARLIER: before, UNION: np.r_[kept, changed], INTERSECTION: kept, DIFFERENCE: changed}
    return pairs_of(keys[layer])
