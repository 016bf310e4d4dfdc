"""The random stream, growth of the graph, and the compiled-code cache."""

import numba
import numpy as np
import pytest

from ergm_kernels.counting.workspace import new_workspace
from ergm_kernels.graphs.constraints import Constraints
from ergm_kernels.graphs.graph import arcs_of, build_graph
from ergm_kernels.rng import random_state, uniform
from ergm_kernels.sampling import chain as chains
from ergm_kernels.sampling.mixture import fitted_moves
from ergm_kernels.sampling.moves import pick_steadily
from ergm_kernels.sampling.sampler import sample
from ergm_kernels.terms import TERM_KINDS
from ergm_kernels.terms.build import build_model
from ergm_kernels.terms.forms import Term
from tests.recount import matrix, recount

THETA = {"Arc": -2.0, "Reciprocity": 1.0, "AltKTrianglesC": 0.1, "AltTwoPathsU": -0.02}


def test_the_generator_is_numpys_sfc64():
    draw = numba.njit(lambda state: [uniform(state) for _ in range(100)])
    expected = np.random.Generator(np.random.SFC64(np.random.SeedSequence(5, spawn_key=(2,))))
    assert draw(random_state(5, 2)) == expected.random(100).tolist()


def grow(n_nodes, calls, max_arcs=10**6, pool=0):
    graph = build_graph(n_nodes, np.zeros((0, 2), np.int32))
    graph = graph._replace(pool=np.pad(graph.pool, (0, pool)))
    model = build_model([Term(TERM_KINDS[name]) for name in THETA], np.zeros((n_nodes, 0)))
    moves = fitted_moves(graph, model, arcs_of(graph), Constraints())
    chain = chains.new_chain(np.array(list(THETA.values())), random_state(1))
    per_term = np.zeros(len(THETA), chains.TERM_SETTINGS)
    per_term["max_deviation"] = np.inf
    probes = np.zeros((0, 2), np.int32)
    settings = chains.Settings(
        chains.MIXTURE, chains.NO_UPDATE, 500, 4, max_arcs, per_term, probes, np.eye(4)
    )
    parts = []
    for draws in calls:
        work = new_workspace(n_nodes, len(THETA))
        graph, rows, status = sample(
            graph, model, moves, Constraints(), chain, settings, work, draws
        )
        parts.append(rows)
    return graph, chain, np.concatenate(parts), status


def test_a_graph_that_outgrows_its_arrays_keeps_its_statistics():
    graph, chain, _, _ = grow(600, [100])
    assert len(arcs_of(graph)) > 10_000
    x = matrix(600, arcs_of(graph))
    assert x.sum() == len(arcs_of(graph))
    assert np.allclose(chain.terms["dz"], [recount(name, x) for name in THETA])


def test_how_draws_are_divided_among_calls_does_not_change_them():
    assert np.array_equal(grow(100, [20])[2], grow(100, [1, 7, 12])[2])


def test_the_prefetching_of_a_large_graph_changes_no_draw():
    assert np.array_equal(grow(100, [20])[2], grow(100, [20], pool=10**6)[2])


@numba.njit
def picked(uniforms, count):
    return [pick_steadily(u, count) for u in uniforms]


@pytest.mark.parametrize("count", [2**16, 2**16 + 1, 100_000])
def test_one_of_many_arcs_is_picked_uniformly(count):
    picks = picked(np.arange(0.5, 4 * count) / (4 * count), count)
    # An even grid of uniforms gives each arc its share, but for rounding.
    gaps = np.bincount(picks, minlength=count).cumsum() - 4 * np.arange(1, count + 1)
    assert len(gaps) == count
    assert abs(gaps).max() < 10


def test_an_explosion_is_stopped_within_an_interval_of_the_limit():
    graph, _, _, status = grow(600, [100], max_arcs=2000)
    assert status == chains.ARCS_EXPLODED
    assert 2000 < len(arcs_of(graph)) <= 2500
