"""The one-pass statistics, where their table of nodes is shared and their stamps wrap round."""

import numpy as np
import pytest
from scipy import sparse

from ergm_kernels.counting.partner_census import partner_census
from ergm_kernels.graphs.graph import arcs_of, build_graph
from tests.kernels.test_state import grow


def recount(n_nodes, arcs):
    """Partners of the transitive, cyclic, shared-sender and shared-receiver kinds."""
    x = sparse.csr_array((np.ones(len(arcs), int), arcs.T), shape=(n_nodes, n_nodes))
    kinds = [x @ x, (x @ x).T, x.T @ x, x @ x.T]
    return [sparse.triu(k, 1).data for k in kinds], [k.tocsr()[*arcs.T] for k in kinds]


def spread_out():
    """Small dense groups whose members lie 2^17 apart, and so share their slots."""
    rng = np.random.default_rng(1)
    members = rng.integers(4, size=(40_000, 2)) + (rng.integers(4, size=(40_000, 2)) << 17)
    arcs = np.r_[
        members + 4 * rng.integers(300, size=(40_000, 1)), rng.integers(2000, size=(9000, 2))
    ]
    return build_graph(2**19, rng.permutation(np.unique(arcs[arcs[:, 0] != arcs[:, 1]], axis=0)))


@pytest.mark.parametrize("make", [spread_out, lambda: grow(600, [20])[0]], ids=["wide", "sampled"])
def test_the_census_is_that_of_matrix_products(make):
    graph = make()
    pairs, ties = partner_census(graph)
    of_pairs, of_ties = recount(len(graph.nodes), arcs_of(graph))

    def tally(*counts):
        return np.bincount(np.concatenate(counts), minlength=pairs.shape[1]).tolist()

    assert [(pairs[0] + pairs[1]).tolist(), *pairs[2:].tolist()] == [
        tally(*of_pairs[:2]),
        *map(tally, of_pairs[2:]),
    ]
    assert ties.tolist() == list(map(tally, of_ties))
    assert pairs[:, 4:].any()
