"""The sampler's frequencies against the exact distribution over all graphs."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
from scipy import stats

from ergm_kernels.counting.workspace import new_workspace
from ergm_kernels.graphs.constraints import DEGREES, EDGES, IN_DEGREES, OUT_DEGREES, Constraints
from ergm_kernels.graphs.graph import BOTH, IN, NON_RESPONDENT, OUT, arcs_of, build_graph
from ergm_kernels.rng import random_state
from ergm_kernels.sampling import chain as chains
from ergm_kernels.sampling.mixture import Block, attribute_blocks, build_moves, structural_moves
from ergm_kernels.sampling.sampler import sample
from ergm_kernels.terms import TERM_KINDS
from ergm_kernels.terms.build import build_model
from ergm_kernels.terms.forms import Term
from tests.recount import matrix, possible_ties, recount

SAMPLERS = {
    "mixture": chains.MIXTURE,
    "tnt": chains.TIE_NO_TIE,
    "basic": chains.BASIC,
    "ifd": chains.FIXED_DENSITY,
}
THETA = {
    "directed": {
        "Arc": -0.6,
        "Reciprocity": 0.7,
        "Isolates": 0.3,
        "AltInStars": -0.3,
        "AltKTrianglesT": 0.4,
        "AltKTrianglesD": -0.2,
        "AltTwoPathsTD": -0.25,
        "AltTwoPathsU": 0.15,
        "Matching": 0.5,
    },
    "undirected": {"Edge": -0.2, "AltStars": -0.2, "AltKTriangles": 0.4, "AltTwoPaths": -0.15},
    "bipartite": {
        "Edge": -0.5,
        "Isolates": -0.4,
        "AltTwoPaths": 0.3,
        "Matching": 0.5,
        "ThreePaths": -0.1,
    },
}
GROUP = np.array([0.0, 1, 0, 1, 0, 0])
FIXED = {"edges": EDGES, "odegrees": OUT_DEGREES, "idegrees": IN_DEGREES, "degrees": DEGREES}


class Case(NamedTuple):
    network: str
    n_nodes: int
    start: list
    constraint: str = "none"
    taper: float = 0.0
    leave_out: str = "no term"
    loops: bool = False


WAVES = {"directed": [0, 1, 1, 2], "undirected": [0, 1, 1, 2, 3], "bipartite": [0, 2, 2, 1, 1, 3]}
SNOWBALL_START = {
    "directed": [(0, 1), (2, 0), (1, 3)],
    "undirected": [(0, 1), (0, 2), (1, 3), (3, 4)],
    "bipartite": [(0, 3), (0, 4), (1, 3), (2, 4), (1, 5)],
}
CASES = [
    Case("directed", 3, [(0, 1)]),
    Case("directed", 3, [(0, 1), (1, 2)], taper=0.3),
    Case("directed", 4, [(0, 1), (1, 2), (2, 0)]),
    Case("directed", 4, [(0, 1), (1, 0), (1, 2), (0, 2)], taper=0.15),
    Case("directed", 4, [(0, 1), (1, 2), (2, 0)], leave_out="AltTwoPaths"),
    Case("directed", 4, [(0, 1), (1, 2)], "degree"),
    Case("directed", 4, [(0, 1), (1, 2)], "no mutual"),
    Case("directed", 4, [(1, 0), (0, 2), (2, 1), (3, 0)], "citation"),
    Case("directed", 3, [(0, 1), (2, 2)], loops=True),
    Case("directed", 3, [(0, 1), (2, 2)], "degree", loops=True),
    Case("directed", 3, [(0, 1), (2, 2)], "no mutual", loops=True),
    Case("undirected", 5, [(0, 1), (1, 2), (3, 4)]),
    Case("undirected", 5, [(0, 1), (1, 2)], "degree"),
    Case("bipartite", 6, [(0, 3), (1, 3), (1, 4)]),
    Case("bipartite", 6, [(0, 3), (1, 4)], "degree"),
    *(Case(kind, len(WAVES[kind]), SNOWBALL_START[kind], "snowball") for kind in WAVES),
    *(
        Case("directed", 4, [(0, 1), (1, 0), (1, 2), (2, 3), (1, 3)], constraint, taper=0.05)
        for constraint in ("edges", "odegrees", "idegrees", "edges on a fold", "unobserved")
    ),
    Case("undirected", 5, [(0, 1), (1, 2), (0, 2), (3, 4)], "edges"),
    Case("undirected", 5, [(0, 1), (1, 2), (0, 2)], "unobserved on a fold"),
    Case("undirected", 5, [(0, 2), (1, 3)], "blocks"),
    Case("bipartite", 6, [(0, 3), (1, 3), (1, 4), (2, 5)], "odegrees"),
    Case("directed", 3, [(0, 1), (2, 2)], "edges", loops=True),
]


def is_allowed(case, x):
    """The constraint, stated on whole graphs."""
    first = matrix(case.n_nodes, case.start, case.network == "directed")
    if case.constraint == "degree":
        return x.sum(1).max() <= 2 and x.sum(0).max() <= (1 if case.network == "directed" else 2)
    if case.constraint == "no mutual":
        return not np.triu(x * x.T, 1).any()
    if case.constraint == "citation":
        return (x[:2] == first[:2]).all()
    group, kind = GROUP[: case.n_nodes], case.constraint.split()[0]
    free = np.add.outer(group, group) % 2 == (1 if "fold" in case.constraint else -1)
    if kind == "unobserved":  # node 3 did not answer, and one more pair is listed
        free[3] = free[0, 2 + 2 * (case.network != "directed")] = True
        free = free if case.network == "directed" else free | free.T
    if free.any() and (x != first)[~free].any():
        return False
    if kind in FIXED:
        axis = {"edges": None, "odegrees": 1, "idegrees": 0}[kind]
        return (
            x[: 3 if case.network == "bipartite" else None].sum(axis)
            == first[: 3 if case.network == "bipartite" else None].sum(axis)
        ).all()
    if kind == "blocks":
        return not x[group[:, None] != group].any()
    if case.constraint == "snowball":
        wave = np.array(WAVES[case.network])
        gap, outer = wave[:, None] - wave, wave == wave.max()
        return (
            (x == first)[outer[:, None] | outer].all()
            and not x[abs(gap) > 1].any()
            and (((x + x.T) * (gap == 1)).any(axis=1) | (wave == 0)).all()
        )
    return True


def kernel_inputs(case):
    directed, two_mode, n = case.network == "directed", case.network == "bipartite", case.n_nodes
    roles = np.where(np.arange(n) < 3, OUT, IN) if two_mode else np.full(n, BOTH)
    waves, rules = None, Constraints()
    if case.constraint == "degree":
        rules = Constraints(max_sent=2, max_received=1 if directed else 2)
    elif case.constraint == "no mutual":
        rules = Constraints(no_mutual=True)
    elif case.constraint == "citation":
        roles[:2] = IN
    elif case.constraint == "snowball":
        waves, rules = np.array(WAVES[case.network]), Constraints(snowball=True)
        roles[waves == waves.max()] = 0
    elif case.constraint == "blocks":
        waves, rules = GROUP[:n], Constraints(block_diagonal=True)
    elif case.constraint.startswith("unobserved"):
        roles[3] |= NON_RESPONDENT
        listed = np.array([2 if directed else 4])
        rules = Constraints(unobserved=listed, either_end=True, restricted=True)
    rules = rules._replace(fixed=FIXED.get(case.constraint.split()[0], 0))
    if "fold" in case.constraint:
        rules = rules._replace(
            restricted=True, colours=GROUP[:n].astype(np.int32), n_folds=2, fold=1
        )
    graph = build_graph(n, np.array(case.start), directed, roles, waves, 3 * two_mode)
    structural = structural_moves(
        directed=directed, two_mode=two_mode, mutual=True, triangles=True, pairs=True, degrees=True
    )
    blocks = attribute_blocks([GROUP[:n]], [GROUP[:n]], [])
    blocks += [Block(np.arange(n), np.arange(n))] if case.loops else []
    moves = build_moves(graph, structural, blocks, two_mode, None, case.loops, rules.block_diagonal)
    return graph, moves, rules._replace(loops=case.loops)


@cache
def recount_of(name, n_nodes, directed, ties):
    """Many cases enumerate the same graphs."""
    return recount(name, matrix(n_nodes, ties, directed), a=GROUP[:n_nodes], directed=directed)


def exact_distribution(case, theta, pairs):
    """The chance of each graph, numbered by the bits of its pairs, and its statistics."""
    directed = case.network == "directed"

    def count(ties):
        return np.array([recount_of(name, case.n_nodes, directed, tuple(ties)) for name in theta])

    first = count(case.start)
    weight, dz = np.zeros(2 ** len(pairs)), np.zeros((2 ** len(pairs), len(theta)))
    for number in range(len(weight)):
        ties = [pair for k, pair in enumerate(pairs) if number >> k & 1]
        if is_allowed(case, matrix(case.n_nodes, ties, directed)):
            dz[number] = count(ties) - first
            penalty = 0.5 * case.taper * (dz[number] ** 2).sum()
            weight[number] = np.exp(dz[number] @ list(theta.values()) - penalty)
    return weight, dz


@pytest.mark.parametrize("case", CASES, ids=lambda case: "-".join(map(str, case[:2] + case[3:])))
def test_frequencies_match_the_exact_distribution(case):
    theta = {
        name: value for name, value in THETA[case.network].items() if case.leave_out not in name
    }
    theta |= {"Loop": 0.4, "LoopInteraction": -0.5, "Sink": 0.3} if case.loops else {}
    pairs = possible_ties(case.n_nodes, case.network, 3, case.loops)
    bit = np.zeros((case.n_nodes, case.n_nodes), int)
    bit[tuple(np.transpose(pairs))] = 2 ** np.arange(len(pairs))
    bit = bit if case.network == "directed" else bit + bit.T
    weight, dz = exact_distribution(case, theta, pairs)
    terms = [Term(TERM_KINDS[name], columns=(0,)) for name in theta]
    model = build_model(terms, GROUP[: case.n_nodes, None])
    per_term = np.zeros(len(theta), chains.TERM_SETTINGS)
    per_term["max_deviation"] = np.inf

    for name, sampler in SAMPLERS.items():
        graph, moves, rules = kernel_inputs(case)
        if name != "mixture" and (rules.fixed or rules.restricted or rules.block_diagonal):
            continue  # the paper's samplers take none of these
        chain = chains.new_chain(np.array(list(theta.values())), random_state(1, sampler))
        chain.terms["taper"] = case.taper
        settings = chains.Settings(
            sampler, chains.NO_UPDATE, 301, 1, 100, per_term, np.zeros((0, 2), np.int32), np.eye(1)
        )
        work, seen = new_workspace(case.n_nodes, len(theta)), np.zeros(len(weight))
        for _ in range(12_000 if name == "mixture" else 3_000):
            graph, _, _ = sample(graph, model, moves, rules, chain, settings, work, 1)
            number = bit[tuple(arcs_of(graph).T)].sum()
            seen[number] += 1
        assert chain.terms["dz"] == pytest.approx(dz[number], abs=1e-7)
        chance = weight.copy()
        if name == "ifd":  # it keeps to the first number of arcs, or one more
            extra = np.bitwise_count(np.arange(len(weight))).astype(int) - len(case.start)
            chance *= (extra == 0) | (extra == 1)
        assert not seen[chance == 0].any(), name
        assert_fits(seen, chance / chance.sum(), dz, name)


def assert_fits(seen, chance, dz, name):
    """Pearson's test with the rare graphs pooled, then each statistic's mean to 4 errors."""
    expected = chance * seen.sum()
    order = np.argsort(expected)[(expected == 0).sum() :]
    cell = np.unique(np.cumsum(expected[order].clip(max=10)) // 10, return_inverse=True)[1]
    pooled = (np.bincount(cell, counts[order]) for counts in (seen, expected))
    assert stats.chisquare(*pooled).pvalue > 1e-4, name
    mean = chance @ dz
    error = np.sqrt(chance @ (dz - mean) ** 2 / seen.sum())
    assert (abs(seen @ dz / seen.sum() - mean) <= 4 * error + 1e-9).all(), name
