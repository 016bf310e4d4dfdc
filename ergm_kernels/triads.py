"""The sixteen types of triad (Davis and Leinhardt 1972), and how a tie changes their counts."""

from itertools import permutations

import numpy as np

from ergm_kernels.graph import BOTH, IN, OUT, Graph, entry_at, list_of, tie_between
from ergm_kernels.jit import inner

# The arcs of one triad of each type, in the usual order.
TYPES = {
    "003": "",
    "012": "ab",
    "102": "ab ba",
    "021D": "ba bc",
    "021U": "ab cb",
    "021C": "ab bc",
    "111D": "ab ba cb",
    "111U": "ab ba bc",
    "030T": "ab cb ac",
    "030C": "ab bc ca",
    "201": "ab ba bc cb",
    "120D": "ba bc ac ca",
    "120U": "ab cb ac ca",
    "120C": "ab bc ac ca",
    "210": "ab bc cb ac ca",
    "300": "ab ba bc cb ac ca",
}
BY_NUMBER_OF_TIES = ("003", "102", "201", "300")  # without direction


def set_of(*types: str) -> int:
    return sum(1 << list(TYPES).index(name) for name in types)


def _sets_by_ties() -> np.ndarray:
    """By the direction bits of (i, j), those of (i, k) << 2 and those of (j, k) << 4."""
    sets = np.zeros(64, np.int64)
    for name, arcs in TYPES.items():
        for i, j, k in permutations("abc"):
            order = (i + j, j + i, i + k, k + i, j + k, k + j)
            sets[sum((arc in arcs.split()) << bit for bit, arc in enumerate(order))] = set_of(name)
    return sets


_SETS = _sets_by_ties()


@inner
def triads_gained(graph: Graph, types: int, i: int, j: int, tie: int) -> float:
    """How many more triads are in the set `types` with i→j than without. `tie` gives j→i."""
    without = tie & IN if graph.directed else 0
    added = without | OUT if graph.directed else BOTH
    total, unlinked = 0, len(graph.nodes) - 2
    for side in range(2):
        (start, end), other = list_of(graph, j if side else i), i if side else j
        for position in range(start, end):
            k, own = entry_at(graph, position) >> 2, entry_at(graph, position) & BOTH
            theirs = tie_between(graph, other, k)
            if k != other and not (side and theirs):
                rest = own << 4 if side else own << 2 | theirs << 4
                total += (_SETS[rest | added] & types != 0) - (_SETS[rest | without] & types != 0)
                unlinked -= 1
    return float(total + unlinked * ((_SETS[added] & types != 0) - (_SETS[without] & types != 0)))
