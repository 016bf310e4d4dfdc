"""The scratch arrays in which change statistics are worked out."""

from typing import NamedTuple

import numpy as np

from ergm_kernels.compiling.references import pass_by_reference
from ergm_kernels.compiling.vectors import LANES
from ergm_kernels.model import Model
from ergm_kernels.rng import BATCH

FILTER_MASK = 2**14 - 1  # small enough to stay in the first-level cache
PLACES_MASK = 2**16 - 1
WORD = 64
CHUNKS_AT_ONCE, CHUNKS_AHEAD = 512, 64  # the latter are being fetched from memory
# Sixteen entries of the list of a, a neighbour of the near end; `entries` counts to the list's end.
# `at_a` is a's place in the near end's list << 2 | the direction bits there.
_CHUNK = np.dtype([("position", "i8"), ("entries", "i4"), ("at_a", "u4")])
# A path near–a–b–far. `b` is a place in the far end's list, and `ties` is a's << 2 | far's, to b.
_PATH = np.dtype([("at_a", "u4"), ("b", "u4"), ("ties", "u4")])


class Workspace(NamedTuple):
    """Scratch arrays. Side 0 is the sender's list of neighbours, side 1 the receiver's."""

    # Marks carry a stamp, so that they need no clearing. Both tables are indexed by a hash of the
    # node, and may say yes wrongly but never no.
    stamp: np.ndarray  # (1,) int64
    maybe_marked: np.ndarray  # uint8 stamps
    marked_at: np.ndarray  # uint32: stamp << 24 | place in the marked list
    # (nodes, 4) uint32: place on side 0, on side 1, direction bits, and node. With rows of bits no
    # list is searched, and the places only count up.
    common: np.ndarray
    # (2, nodes) by side and place. For that neighbour v, two counts of the w joined to the
    # other end as the new arc would be: those with v→w, and, 32 bits up, those with w→v.
    counts: np.ndarray
    counted: np.ndarray  # (2, nodes + 1) uint32: the places that may have counts
    n_counted: np.ndarray  # (2,) int64
    # The walk's steps: _CHUNK records, a bit for each of their entries, and _PATH records.
    chunks: np.ndarray
    hits: np.ndarray
    paths: np.ndarray
    change: np.ndarray  # (terms,) the change statistics of adding the arc
    first_change: np.ndarray  # those of the first arc, when two are toggled
    scratch: np.ndarray  # (3, nodes) int64, for the special rows
    expected: np.ndarray  # (BATCH, 2) int64: the pairs that the next proposals will probably be


pass_by_reference(Model, Workspace)


def new_workspace(n_nodes: int, n_terms: int) -> Workspace:
    # Sized for a node joined to all others; pages that are never touched cost nothing.
    entries = CHUNKS_AT_ONCE * LANES + n_nodes  # since a list is never split
    return Workspace(
        np.zeros(1, np.int64),
        np.zeros(FILTER_MASK + 1, np.uint8),
        np.zeros(PLACES_MASK + 1, np.uint32),
        np.zeros((n_nodes, 4), np.uint32),
        np.zeros((2, n_nodes), np.int64),
        np.zeros((2, n_nodes + 1), np.uint32),
        np.zeros(2, np.int64),
        np.zeros(entries // LANES + CHUNKS_AHEAD + 4, _CHUNK),
        np.zeros(entries // WORD + 1, np.int64),
        np.zeros(entries, _PATH),
        np.zeros(n_terms),
        np.zeros(n_terms),
        np.zeros((3, n_nodes), np.int64),
        np.zeros((BATCH, 2), np.int64),
    )
