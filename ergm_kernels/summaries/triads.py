"""The triad census, from the triangles and the degrees, in Python's unbounded integers."""

from math import comb

import numpy as np

from ergm_kernels.summaries.adjacency import Adjacency
from ergm_kernels.summaries.result import Distribution

# The class of a triad i, j, k, by the directions of ij (block), ik (line) and jk (column).
_CLASSES = np.array(
    [
        [
            ["003", "012", "012", "102"],
            ["012", "021U", "021C", "111D"],
            ["012", "021C", "021D", "111U"],
            ["102", "111D", "111U", "201"],
        ],
        [
            ["012", "021C", "021U", "111D"],
            ["021D", "030T", "030T", "120D"],
            ["021C", "030C", "030T", "120C"],
            ["111U", "120C", "120U", "210"],
        ],
        [
            ["012", "021D", "021C", "111U"],
            ["021C", "030T", "030C", "120C"],
            ["021U", "030T", "030T", "120U"],
            ["111D", "120D", "120C", "210"],
        ],
        [
            ["102", "111U", "111D", "201"],
            ["111U", "120U", "120C", "210"],
            ["111D", "120C", "120D", "210"],
            ["201", "210", "210", "300"],
        ],
    ],
    dtype=object,
)
_DIRECTED = (
    *("003", "012", "102", "021D", "021U", "021C", "111D", "111U"),
    *("030T", "030C", "201", "120D", "120U", "120C", "210", "300"),
)
_UNDIRECTED = {"0": "003", "1": "102", "2": "201", "3": "300"}


def triad_census(graph: Adjacency, triangles_by_directions: np.ndarray) -> Distribution:
    sizes, degree = np.bincount(graph.network), graph.neighbours.lengths
    only_out = degree - graph.predecessors.lengths
    only_in = degree - graph.successors.lengths
    mutual = degree - only_out - only_in
    single = only_out + only_in

    # First count as if no two-path were closed. Each sum is below 2 × arcs × nodes.
    census = dict.fromkeys(_DIRECTED, 0) | {
        "012": int(sizes[graph.network] @ only_out) - int(single @ degree),
        "102": int(sizes[graph.network] @ mutual) // 2 - int(mutual @ degree),
        "021D": int(only_out @ (only_out - 1)) // 2,
        "021U": int(only_in @ (only_in - 1)) // 2,
        "021C": int(only_out @ only_in),
        "111D": int(mutual @ only_in),
        "111U": int(mutual @ only_out),
        "201": int(mutual @ (mutual - 1)) // 2,
    }
    # A triangle was taken for three open triads, and its third node came off each tie twice.
    for ij, ik, jk in np.argwhere(triangles_by_directions).tolist():
        count = int(triangles_by_directions[ij, ik, jk])
        census[_CLASSES[ij, ik, jk]] += count
        for two_ties in ((0, ik, jk), (ij, 0, jk), (ij, ik, 0)):
            census[_CLASSES[two_ties]] -= count
        for tie in (ij, ik, jk):
            census[_CLASSES[tie, 0, 0]] += count
    census["003"] = sum(comb(n, 3) for n in sizes.tolist()) - sum(census.values())

    if graph.directed:
        return {name: census[name] for name in _DIRECTED}
    return {ties: census[name] for ties, name in _UNDIRECTED.items()}
