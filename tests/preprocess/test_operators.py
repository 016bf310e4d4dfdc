"""`N()` and the operators of a series, against R (tests/statnet/operators.R) and enumerations."""

import json
import re
from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from ergm_kernels.counting.changes import dyad_values, states_of_dyads
from ergm_kernels.counting.statistics import statistics, statistics_by_network
from ergm_kernels.counting.workspace import new_workspace
from ergm_kernels.graphs.constraints import DEGREES
from ergm_kernels.graphs.graph import arcs_of
from ergm_kernels.rng import random_state
from ergm_kernels.sampling import chain as chains
from ergm_kernels.sampling.mixture import fitted_moves
from ergm_kernels.sampling.sampler import sample
from pipeline.errors import InputError
from pipeline.interface.api.inputs import Data, configured
from pipeline.preprocess.graph import problem_task
from tests.kernels.test_exact_distribution import GROUP, assert_fits, recount_of
from tests.preprocess.test_formulas import check_changes
from tests.recount import possible_ties
from tests.references import STATNET

ANSWERS = json.loads((STATNET / "operators.json").read_text())
OF_NETWORKS = {"school": ["b", "a", "b", "C"], "fee": [2, 0, -1, 5]}


def problem_of_several(networks, formula, directed=True, attributes=None, **model):
    """Each network is a table of its nodes and an array of its ties."""
    nodes = [table for table, _ in networks]
    edges = [pd.DataFrame(ties, columns=["source", "target"]) for _, ties in networks]
    own = attributes and pd.DataFrame({"network": range(1, len(edges) + 1), **attributes})
    data = Data(*((edges, nodes) if edges[1:] else edges + nodes), directed, None, None, None, own)
    keys = {"bipartite": True, "mode": "mode"} if "mode" in nodes[0] else {}
    config, source = configured(
        "test", data, {"network": keys}, {"model": {"terms": formula, **model}}
    )
    return problem_task(config, source, to_fit=False).compute(scheduler="sync")[0]


def four_networks(name, is_series):
    """Those of operators.R, each as its table of nodes and its ties."""
    nodes, ties = (pd.read_csv(STATNET / name / f"{part}.csv") for part in ("nodes", "edges"))
    i, j = ties.to_numpy().T
    sizes = [len(nodes) - 5 * k * (not is_series) for k in range(4)]
    return [
        (nodes[:size], ties.to_numpy()[((i + 2 * j) % 5 != k) & (np.maximum(i, j) <= size)])
        for k, size in enumerate(sizes)
    ]


def problem_in_r(formula, name="directed", is_series=False, **model):
    networks = four_networks(name, is_series)
    return problem_of_several(networks, formula, name == "directed", OF_NETWORKS, **model)


@pytest.mark.parametrize("name", ANSWERS)
@pytest.mark.parametrize("design", ["sample", "series"])
def test_names_statistics_and_changes_are_those_of_r(name, design):
    for formula, expected in ANSWERS[name][design].items():
        problem = problem_in_r(formula, name, design == "series")
        graph, model = problem.ties.graph(), problem.model
        # R has no coefficient for an operator's offset, and only numbers its statistics.
        names = [re.sub(r"^offset\d+$", "offset", label) for label in expected]
        assert [re.sub(r"\w+\(offset\)~.*", "offset", one) for one in problem.labels] == names
        assert statistics(graph, model) == pytest.approx([*expected.values()], 1e-9, 1e-8), formula
        check_changes(problem, np.random.default_rng(1))
        if graph.directed:
            dyadic, pairs = (
                [term.is_dyadic for term in problem.terms],
                problem.ties.arcs[::3].copy(),
            )
            forward, back, both = states_of_dyads(graph, model, pairs)[..., dyadic]
            assert dyad_values(model, pairs, False)[:, dyadic] == pytest.approx(forward)
            assert dyad_values(model, pairs, True)[:, dyadic] == pytest.approx(
                both - forward - back
            )


@pytest.mark.parametrize("wrapped", ["{}", "N(~{}, ~0 + n)"])
def test_each_network_has_the_statistics_that_it_would_have_alone(wrapped):
    terms = 'edges + density + dsp(0) + triadcensus(0:2) + idegree(0, by="flag")'
    problem = problem_in_r(wrapped.format(terms))
    found = statistics_by_network(problem.ties.graph(), problem.model)
    for own, (nodes, ties) in zip(found, four_networks("directed", False), strict=True):
        alone = problem_of_several([(nodes, ties)], terms)
        weight = len(nodes) if "N" in wrapped else 1
        assert own == pytest.approx(weight * statistics(alone.ties.graph(), alone.model))


def test_an_operators_offset_stays_beside_a_fixed_effect():
    problem = problem_in_r("N(~edges, offset=~log(n))", fixed={"N(~edges, offset=~log(n))": -2.0})
    assert problem.labels == ["N(1)~edges", "N(offset)~edges"]
    assert problem.fixed.tolist() == [-2, 1]


def test_a_value_is_missing_only_in_the_networks_where_its_term_counts():
    networks = four_networks("directed", False)
    networks[1] = networks[1][0].assign(score=np.nan), networks[1][1]
    formula = 'edges + N(~nodecov("score"), subset={})'
    assert problem_of_several(networks, formula.format(-2)).ties.movable.all()
    assert not problem_of_several(networks, formula.format(-1)).ties.movable.all()


ON_LAYER = {
    "N": lambda now, _: now,
    "Cross": lambda now, _: now,
    "Form": np.bitwise_or,
    "Persist": np.bitwise_and,
    "Diss": np.bitwise_and,
    "Change": np.bitwise_xor,
}
SMALL = {  # nodes, the terms and their parameters, and three waves as the bits of their pairs
    "directed": (
        4,
        {"Arc": -0.5, "Reciprocity": 0.6, "AltInStars": -0.3, "AltKTrianglesT": 0.4},
        [0b100101001011, 0b001101010110, 0b011000100101],
    ),
    "undirected": (
        5,
        {"Edge": -0.3, "AltKTriangles": 0.4, "AltTwoPaths": -0.15},
        [0b1001010011, 0b0011010110, 0b1110000101],
    ),
    "bipartite": (
        6,
        {"Edge": -0.4, "Isolates": -0.4, "AltTwoPaths": 0.3, "ThreePaths": -0.1},
        [0b101010011, 0b011010110, 0b110000101],
    ),
}


@cache
def every_graph(kind):
    """The pairs, and for each graph its bits and its statistics."""
    n_nodes, theta, _ = SMALL[kind]
    pairs = np.array(possible_ties(n_nodes, kind, 3))
    bits = np.arange(2 ** len(pairs))[:, None] >> np.arange(len(pairs)) & 1 > 0
    graphs = [tuple(map(tuple, pairs[own].tolist())) for own in bits]
    counts = [[recount_of(name, n_nodes, kind == "directed", g) for name in theta] for g in graphs]
    return pairs, bits, np.array(counts)


@pytest.mark.parametrize(
    ("kind", "operators", "fixed"),
    [
        *(("directed", [name], 0) for name in ON_LAYER),
        ("undirected", ["Form", "", "Persist"], 0),
        ("bipartite", ["Change", "Diss", "Form"], 0),
        ("undirected", ["Form", "Change"], DEGREES),
    ],
    ids=str,
)
def test_the_sampler_has_the_exact_distribution(kind, operators, fixed):
    """Given the waves before them, two waves are independent. Each has its own weight."""
    (n_nodes, theta, waves), (pairs, bits, counts) = SMALL[kind], every_graph(kind)
    nodes = pd.DataFrame({"id": range(n_nodes), "group": GROUP[:n_nodes]})
    nodes = nodes.assign(mode=1 + (nodes["id"] > 2)) if kind == "bipartite" else nodes
    inside, weights = " + ".join(theta), [0.5, 1.25]
    formula = " + ".join(f"{name}(~{inside}, ~0 + w)" if name else inside for name in operators)
    is_series = operators != ["N"]
    networks = [(nodes, pairs[bits[wave]]) for wave in waves[not is_series :]]
    attributes = {"w": [9.0] * is_series + weights}
    problem = problem_of_several(networks, formula, kind == "directed", attributes)

    graph, rules = problem.ties.graph(), problem.rules._replace(fixed=fixed)
    moves = fitted_moves(graph, problem.model, arcs_of(graph), rules)
    chain = chains.new_chain(np.tile(list(theta.values()), len(operators)), random_state(1))
    per_term = np.zeros(len(problem.terms), chains.TERM_SETTINGS)
    per_term["max_deviation"] = np.inf
    settings = chains.Settings(
        chains.MIXTURE, chains.NO_UPDATE, 301, 1, 100, per_term, pairs[:0].astype("i4"), np.eye(1)
    )
    bit = np.zeros((n_nodes, n_nodes), int)
    bit[tuple(pairs.T)] = 2 ** np.arange(len(pairs))
    bit = (bit if kind == "directed" else bit + bit.T)[np.ix_(*2 * [problem.ties.ids])]
    work, seen = new_workspace(len(bit), len(per_term)), np.zeros((2, len(bits)))
    for _ in range(3000):
        graph = sample(graph, problem.model, moves, rules, chain, settings, work, 1)[0]
        i, j = arcs_of(graph).T
        drawn = np.bincount(problem.model.networks[i], bit[i, j], minlength=2).astype(int)
        seen[[0, 1], drawn] += 1

    degrees, dz = bits @ np.eye(n_nodes)[pairs].sum(axis=1), 0
    for k, (before, now) in enumerate(pairwise(waves)):
        signs = [-weights[k] if name == "Diss" else weights[k] if name else 1 for name in operators]
        layers = [ON_LAYER[name or "N"](np.arange(len(bits)), before) for name in operators]
        z = np.hstack([sign * counts[layer] for sign, layer in zip(signs, layers, strict=True)])
        chance = np.exp(z @ chain.terms["theta"])
        chance *= (degrees == degrees[now]).all(axis=1) | (not fixed)
        assert not seen[k, chance == 0].any()
        assert_fits(seen[k], chance / chance.sum(), z, formula)
        dz += z[drawn[k]] - z[now]
    assert chain.terms["dz"] == pytest.approx(dz, abs=1e-7)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("N(lm=~n)", r"write it as in N\(~edges"),
        ("N(~edges, ~fees)", "no attribute 'fees'. Did you mean 'fee'"),
        ("N(~edges, ~n + I(2 * n - 1))", r"column I\(2 \* n - 1\) follows from 1 and n in 4 net"),
        ("N(~edges, ~school, ~fee == 0)", "school is the same in every network"),
        ("N(~edges, ~log(fee + 1))", r"log\(fee\+1\) has no value for network"),
        ("N(~edges, ~n^2)", r"within I\(\)"),
        ("N(~edges, ~0)", "leaves no effect"),
        ("N(~edges, subset=~n > 1000)", "chooses no network"),
        ("N(~edges, subset=5)", "numbers from 1 to 4"),
        ("N(~edges, weights=~n)", "must be 0 or 1"),
        ("N(~gwesp, ~n)", "a decay cannot be estimated"),
        ("N(~nodecov(~scale(score)))", "each network's own"),
        ("N(~Form(~edges))", r"Form\(\) cannot be within N\(\)"),
        ('F(~N(~edges), ~nodematch("team"))', r"N\(\) cannot be within F"),
        ('N(~edges):nodematch("team")', "put the whole product within"),
    ],
)
def test_what_cannot_be_counted_is_refused(formula, words):
    with pytest.raises(InputError, match=words):
        problem_in_r(formula)


@pytest.mark.parametrize(
    ("formula", "words"), [("N(~edges)", "several networks"), ("Form(~edges)", "2 waves or more")]
)
def test_an_operator_needs_more_than_one_network(formula, words):
    with pytest.raises(InputError, match=f"needs {words}"):
        problem_of_several(four_networks("directed", False)[:1], formula)
