"""From the rows of a file to sorted, distinct ties."""

from dataclasses import dataclass

import numpy as np

from pipeline.config.network import NetworkSettings
from pipeline.preprocess.network import in_slices


def count_nodes(ends: np.ndarray) -> int:
    return int(np.count_nonzero(np.bincount(ends.ravel())))


@dataclass(frozen=True)
class Ties:
    arcs: np.ndarray
    loops_dropped: int
    repeats_dropped: int


def distinct_ties(
    ends: np.ndarray, sources: np.ndarray, targets: np.ndarray, settings: NetworkSettings
) -> Ties:
    """Renumber each column of `ends` by its table, sort, and drop loops and repeats.

    An arc is packed into one integer, and all of this happens in the one array of them.
    """
    keys = np.empty(len(ends), np.int64)
    filled = 0
    same = np.arange(len(sources))
    renumbered = (sources != same).any() or (targets != same).any()
    for part in in_slices(len(ends)):
        tails, heads = ends[part, 0], ends[part, 1]
        if renumbered:
            tails, heads = sources.take(tails, mode="clip"), targets.take(heads, mode="clip")
        if not settings.directed:
            tails, heads = np.minimum(tails, heads), np.maximum(tails, heads)
        packed = tails.astype(np.int64)
        packed <<= 32
        packed |= heads
        if not settings.loops and (tails == heads).any():
            packed = packed[tails != heads]
        keys[filled : filled + len(packed)] = packed
        filled += len(packed)
    keys = keys[:filled]
    keys.sort()
    arcs = keys.view(np.int32).reshape(-1, 2)
    distinct, last = 0, -1
    for part in in_slices(filled):
        packed = keys[part][np.diff(keys[part], prepend=last) != 0]
        last = keys[part][-1]
        arcs[distinct : distinct + len(packed), 0] = packed >> 32
        arcs[distinct : distinct + len(packed), 1] = packed & 0xFFFFFFFF
        distinct += len(packed)
    return Ties(arcs[:distinct], len(ends) - filled, filled - distinct)
