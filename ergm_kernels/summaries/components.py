"""Each node's component, numbered from 0."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from ergm_kernels.compiling.jit import inline, int64, kernel
from ergm_kernels.summaries.adjacency import Adjacency


def strong_components(graph: Adjacency) -> np.ndarray:
    n, (start, nodes) = graph.n_nodes, graph.successors
    # scipy would otherwise widen the nodes to 64 bits. The weights take no memory.
    weights = np.broadcast_to(1.0, len(nodes))
    matrix = csr_array((weights, nodes, start.astype(np.int32)), shape=(n, n))
    return connected_components(matrix, connection="strong")[1]


def weak_components(graph: Adjacency) -> np.ndarray:
    """Number the weak components by joining sets. scipy's search takes five times as long."""
    roots = np.arange(graph.n_nodes, dtype=np.int32)
    _join(*graph.successors, roots)
    return (np.cumsum(roots == np.arange(graph.n_nodes)) - 1)[roots]


@inline
def _root(parent: np.ndarray, node: int) -> int:
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


@kernel
def _join(start: np.ndarray, nodes: np.ndarray, parent: np.ndarray) -> None:
    """Set each node's parent to the highest node of its component."""
    for i in range(len(parent) - 1, -1, -1):
        own = _root(parent, i)
        for slot in range(start[i], start[i + 1]):
            if parent[nodes[slot]] != own:
                other = _root(parent, int64(nodes[slot]))
                lower, own = min(own, other), max(own, other)
                parent[lower] = own
    for i in range(len(parent)):
        parent[i] = _root(parent, i)
