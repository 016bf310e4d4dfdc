"""How a tie changes the counts of the types of triad."""

from itertools import permutations

import numpy as np

from ergm_kernels.compiling.jit import inner
from ergm_kernels.graphs.graph import BOTH, IN, OUT, Graph, entry_at, list_of, tie_between
from ergm_kernels.model import Model
from ergm_kernels.triad_types import TYPES, set_of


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
def triads_gained(graph: Graph, model: Model, types: int, i: int, j: int, tie: int) -> float:
    """How many more triads are in the set `types` with i→j than without. `tie` gives j→i."""
    without = tie & IN if graph.directed else 0
    added = without | OUT if graph.directed else BOTH
    n_nodes = model.sizes[model.networks[i]] if len(model.sizes) else len(graph.nodes)
    total, unlinked = 0, n_nodes - 2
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
