"""Statistics and change statistics against a recount, for every row of the term table."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ergm_kernels.counting.changes import change_statistics, changes_both_ways, states_of_dyads
from ergm_kernels.counting.statistics import statistics, statistics_by_removal
from ergm_kernels.counting.workspace import CHUNKS_AT_ONCE, new_workspace
from ergm_kernels.graphs.graph import build_graph
from ergm_kernels.terms import TERM_KINDS
from ergm_kernels.terms.build import Lists, build_model
from ergm_kernels.terms.forms import Term
from tests.recount import matrix, possible_ties, recount

CASES = [
    (name, network) for name, kind in TERM_KINDS.items() for network in kind.networks if kind.rows
]


NUMBERS = {
    None: [2.0],
    "λ": [2.0, 1.01, 1.5, 7.0],
    "decay": [0.0, 0.25, 2.0],
    "exponent": [0.0, 0.3, 1.0],
    "k": [0, 1, 2, 3],
    "from, to": [(0, 2), (1, 3), (2, np.inf)],
}


def random_attribute(kind, n_nodes, directed, rng):
    """For the recount; then for the kernels, a column and any lists."""
    missing = rng.random(n_nodes) < 0.2
    if kind == "binary":
        values = rng.integers(2, size=n_nodes).astype(float)
        return values, values, None
    if kind in ("categorical", "continuous"):
        values = (
            rng.integers(3, size=n_nodes) if kind == "categorical" else rng.normal(size=n_nodes)
        )
        values = np.where(missing, np.nan, values)
        return values, values, None
    table = rng.normal(size=(n_nodes, n_nodes)) * (rng.random((n_nodes, n_nodes)) < 0.3)
    table = table if directed else table + table.T
    starts = np.r_[0, np.cumsum((table != 0).sum(axis=1))]
    lists = Lists(starts, table.nonzero()[1], table[table != 0])
    if kind == "covariate":
        return table, np.zeros(n_nodes), lists
    sets = [
        None if gone else set(row.nonzero()[0]) for gone, row in zip(missing, table, strict=True)
    ]
    return sets, np.where(missing, np.nan, 0), lists


def changes(graph, model, pairs):
    work = new_workspace(len(graph.nodes), len(model.when_empty))
    return change_statistics(graph, model, work, np.array(pairs, np.int32))


@pytest.mark.parametrize(("name", "network"), CASES)
@settings(max_examples=15)
@given(
    n_nodes=st.sampled_from([8, 7, 6, 5, 4, 3, 2]),
    density=st.sampled_from([0.5, 0.3, 0.15, 0.7, 0.0, 1.0]),
    seed=st.integers(0, 2**32),
)
def test_every_toggle_equals_a_recount(name, network, n_nodes, density, seed):
    rng, kind, directed = np.random.default_rng(seed), TERM_KINDS[name], network == "directed"
    numbers = range(16) if name == "triadcensus" and directed else NUMBERS[kind.number]
    if name == "cycle":
        numbers, n_nodes = [4, 5, 6], min(n_nodes, 6)
    number, split = numbers[rng.integers(len(numbers))], n_nodes // 2 * (network == "bipartite")
    if name == "cycle" and number > 4:
        kind = replace(kind, undirected_rows=())
    pairs = possible_ties(n_nodes, network, split, loops=directed and rng.random() < 0.5)
    arcs = [pair for pair in rng.permutation(pairs).tolist() if rng.random() < density]
    attributes = [
        random_attribute(k, n_nodes, directed, rng) for k in kind.attributes or ["binary"]
    ]
    if name == "absdiffcat":
        attributes = [(v, v, None) for v in (rng.integers(4, size=n_nodes) * 1.0, np.ones(n_nodes))]
    (a, *more), columns, lists = zip(*attributes, strict=True)
    graph = build_graph(
        n_nodes, np.array(arcs, np.int32).reshape(-1, 2), directed, None, None, split
    )
    model = build_model(
        [Term(kind, number, tuple(range(len(columns))))],
        np.column_stack(columns),
        directed,
        split,
        {0: lists[0]} if lists[0] else None,
    )

    def count(ties):
        return recount(name, matrix(n_nodes, ties, directed), number, a, directed, split, more)

    total = count(arcs)
    assert statistics(graph, model) == pytest.approx([total], abs=1e-8)
    assert statistics_by_removal(graph, model) == pytest.approx([total], abs=1e-8)
    expected = [
        total - count([arc for arc in arcs if tuple(arc) != pair])
        if list(pair) in arcs
        else count([*arcs, pair]) - total
        for pair in pairs
    ]
    assert changes(graph, model, pairs)[:, 0] == pytest.approx(expected, abs=1e-8)
    as_if_large = graph._replace(bits=np.zeros((n_nodes, 2, 0), np.int64))
    assert changes(as_if_large, model, pairs)[:, 0] == pytest.approx(expected, abs=1e-8)
    for i, j in [(0, 1), (n_nodes - 1, 0)] * directed:
        rest, pair = [arc for arc in arcs if set(arc) != {i, j}], np.array([(i, j)], np.int32)
        states = [count(rest + ties) for ties in ([], [(i, j)], [(j, i)], [(i, j), (j, i)])]
        found = states_of_dyads(graph, model, pair)
        assert np.ravel(found) == pytest.approx(np.subtract(states[1:], states[0]), abs=1e-8)
    for stored in [graph, as_if_large] * directed:
        ends = np.array(pairs, np.int32)
        assert changes_both_ways(stored, model, ends)[0, :, 0] == pytest.approx(expected, abs=1e-8)
        reverses = changes_both_ways(stored, model, ends[:, ::-1].copy())[1, :, 0]
        assert reverses == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("stride", [2**14, 2**16 + 1, 199], ids=["filter", "places", "bits"])
def test_long_lists_whose_node_numbers_collide_or_span_many_words(stride):
    rng, size = np.random.default_rng(1), 126  # a walk then has more chunks than go at once
    labels = np.array([k % 7 + stride * (k // 7) for k in range(size)])
    if stride > 2**16:  # eighteen nodes to each slot of the table of places
        labels = (np.arange(size) % 7 ^ (labels >> 16) * 40503 & 0xFFFF) | labels >> 16 << 16
    x = (rng.random((size, size)) < 0.6) * (1 - np.eye(size))
    names = [name for name, kind in TERM_KINDS.items() if kind.number == "λ" and name[-1] in "TCDU"]
    terms = [Term(TERM_KINDS[name], 5.0 + k) for k, name in enumerate(names)]
    graph = build_graph(labels.max() + 1, labels[np.argwhere(x)])
    model = build_model(terms, np.zeros((labels.max() + 1, 0)))

    def count(i, j, value):
        changed = x.copy()
        changed[i, j] = value
        return np.array([recount(term.kind.name, changed, term.number) for term in terms])

    pairs = [rng.choice(size, 2, replace=False) for _ in range(15)]
    expected = np.array([count(i, j, 1) - count(i, j, 0) for i, j in pairs])
    assert changes(graph, model, labels[pairs]) == pytest.approx(expected, abs=1e-8)
    assert statistics(graph, model) == pytest.approx(count(0, 0, 0))


def test_a_walk_has_room_for_a_list_of_all_nodes_after_many_short_ones():
    n = CHUNKS_AT_ONCE + 200
    x = np.zeros((n, n))
    x[0, 2 : CHUNKS_AT_ONCE + 1] = x[1, 2:] = x[:-1, -1] = 1
    names = ["AltTwoPathsT", "AltTwoPathsU", "AltKTrianglesT"]
    model = build_model([Term(TERM_KINDS[name], 400.0) for name in names], np.zeros((n, 0)))
    graph = build_graph(n, np.argwhere(x))._replace(bits=np.zeros((n, 2, 0), np.int64))
    before = np.array([recount(name, x, 400.0) for name in names])
    x[0, 1] = 1
    expected = [recount(name, x, 400.0) for name in names] - before
    assert changes(graph, model, [(0, 1)])[0] == pytest.approx(expected)


def test_tables_are_exact_at_large_counts():
    partners, lam = 3000, 1000.0
    arcs = [(0, 1)] + [arc for k in range(2, partners + 2) for arc in ((0, k), (k, 1))]
    graph = build_graph(partners + 2, np.array(arcs))
    model = build_model([Term(TERM_KINDS["AltKTrianglesT"], lam)], np.zeros((partners + 2, 0)))
    expected = lam * (1 - (1 - 1 / lam) ** partners)
    assert statistics(graph, model)[0] == pytest.approx(expected, rel=1e-12)
    assert changes(graph, model, [(0, 1)])[0, 0] == pytest.approx(expected, rel=1e-12)
