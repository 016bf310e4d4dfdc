"""Loops, covariates, levels and networks without direction, from their files to their estimates."""

import itertools

import numpy as np
import pytest
import tomli_w
from scipy.special import logit

from ergm_kernels.counting.statistics import statistics
from pipeline.errors import InputError
from tests.fits import fit, problem_of
from tests.recount import matrix

N = 60
GROUP = np.array(["a", 'b, "c"', "d"])[np.arange(N) % 3]


def write(folder, arcs, terms, fixed=None, constraints=None, **network):
    (folder / "edges.csv").write_text("source,target\n" + "".join(f"{i},{j}\n" for i, j in arcs))
    rows = [f"{k}\t{GROUP[k]}\t{k % 2}\t{k % 4};{k % 5}\t{k}\t{2 * k}\n" for k in range(N)]
    (folder / "nodes.tsv").write_text("id\tgroup\todd\ttags\tlat\tlon\n" + "".join(rows))
    keys = {
        "network": {"edges": "edges.csv", "nodes": "nodes.tsv", **network},
        "model": {"terms": terms, "fixed": fixed or {}},
        "constraints": constraints or {},
    }
    (folder / "model.toml").write_text(tomli_w.dumps(keys))
    return folder / "model.toml"


def drawn(chance, pairs=None):
    rng, chance = np.random.default_rng(1), np.broadcast_to(chance, (N, N))
    pairs = pairs or itertools.permutations(range(N), 2)
    return [pair for pair in pairs if rng.random() < chance[pair]]


def assert_contrasts(result, x, classes):
    """A saturated model of independent ties: the first class's log-odds, then each one's excess."""
    assert result.verdict == "converged"
    share = np.array([x[inside].mean() for inside in classes])
    variance = 1 / (np.array([inside.sum() for inside in classes]) * share * (1 - share))
    later = np.arange(len(share)) > 0
    expected = logit(share) - later * logit(share[0])
    assert (abs(result.estimate - expected) < 4 * result.pooled.error).all()
    assert result.data_se == pytest.approx(np.sqrt(variance + later * variance[0]), rel=0.1)


def test_loops_have_their_closed_form(tmp_path):
    loop = np.eye(N, dtype=bool)
    arcs = drawn(np.where(loop, 0.4, 0.05), list(itertools.product(range(N), repeat=2)))
    result = fit(write(tmp_path, arcs, ["Arc", "Loop"], loops=True))
    assert_contrasts(result, matrix(N, arcs), [~loop, loop])


@pytest.mark.parametrize("directed", [True, False])
def test_a_covariate_on_pairs_has_its_closed_form(tmp_path, directed):
    possible = ~np.eye(N, dtype=bool) if directed else np.triu(np.ones((N, N), bool), 1)
    near = possible & (np.random.default_rng(2).random((N, N)) < 0.2)
    listed = np.argwhere(near if directed else near.T)
    rows = "".join(f"{i},{j},1\n" for i, j in listed)
    (tmp_path / "near.csv").write_text(f"source,target,value\n{rows}")
    arcs = drawn(possible * np.where(near, 0.3, 0.05))
    network = {"directed": directed, "covariates": {"near": "near.csv"}}
    result = fit(
        write(tmp_path, arcs, ["edges", "edgecov(near)"], **network), "estimation.tolerance=0.03"
    )
    assert_contrasts(result, matrix(N, arcs), [possible & ~near, near])


def test_a_covariate_fixed_at_minus_infinity_forbids_its_pairs(tmp_path):
    barred = np.add.outer(np.arange(N), 2 * np.arange(N)) % 3 == 1
    rows = "".join(f"{i},{j},1\n" for i, j in np.argwhere(barred))
    (tmp_path / "barred.csv").write_text(f"source,target,value\n{rows}")
    arcs, fixed = drawn(0.2 * ~barred), {"edgecov(barred)": -np.inf}
    result = fit(
        write(
            tmp_path,
            arcs,
            ["edges"],
            fixed,
            covariates={"barred": {"file": "barred.csv", "symmetric": False}},
        )
    )
    assert_contrasts(result, matrix(N, arcs), [~barred & ~np.eye(N, dtype=bool)])


def test_a_mixing_table_has_its_closed_form(tmp_path):
    arcs, levels = drawn(0.05 + 0.1 * np.equal.outer(GROUP, GROUP)), np.unique(GROUP)
    off = ~np.eye(N, dtype=bool)
    cells = [np.outer(a == GROUP, b == GROUP) & off for b in levels for a in levels]
    assert_contrasts(
        fit(write(tmp_path, arcs, ["edges", "nodemix(group)"])), matrix(N, arcs), cells
    )


def test_two_modes_may_share_ids_and_have_an_attribute_on_one(tmp_path):
    ties = drawn(np.where(np.arange(N) % 2, 0.3, 0.15)[:, None], list(np.ndindex(N, N)))
    model = write(tmp_path, ties, ["Edge", "BipartiteActivityA(odd)"], bipartite=True)
    people = "".join(f"{k},1,{k % 2}\n{k},2,\n" for k in range(N))
    (tmp_path / "nodes.tsv").write_text(f"id,mode,odd\n{people}")
    odd = np.broadcast_to(np.arange(N)[:, None] % 2 == 1, (N, N))
    assert_contrasts(fit(model, "network.mode=mode"), matrix(N, ties), [~odd, odd])


def observed(model):
    problem, _ = problem_of(model)
    return dict(zip(problem.labels, statistics(problem.ties.graph(), problem.model), strict=True))


def test_the_labels_of_levels_read_back_as_the_same_terms(tmp_path):
    arcs = drawn(0.1, list(itertools.combinations(range(N), 2)))
    terms = ["nodefactor(group)", "nodematch('group', diff=TRUE)", "nodemix(odd)", "degree(4:5)"]
    found, x = observed(write(tmp_path, arcs, terms, directed=False)), matrix(N, arcs, False)
    odd, d = np.arange(N) % 2, GROUP == "d"
    assert len(found) == 2 + 3 + 2 + 2
    assert found['nodefactor(group="b, ""c""")'] == x[GROUP == 'b, "c"'].sum()
    assert found["nodematch(group=d)"] == d @ x @ d / 2
    assert found["nodemix(odd=0, odd=1)"] == odd @ x @ (1 - odd)
    assert found["nodemix(odd=1, odd=1)"] == odd @ x @ odd / 2
    assert found["degree(5)"] == (x.sum(axis=1) == 5).sum()
    assert observed(write(tmp_path, arcs, list(found), directed=False)) == found


def test_one_level_can_be_fixed(tmp_path):
    fixed = {"nodeofactor(group=d)": 0.5}
    problem, _ = problem_of(write(tmp_path, drawn(0.1), ["nodeofactor(group)", "Arc"], fixed))
    assert [term.fixed for term in problem.terms] == [None, 0.5, None]


def test_sets_and_places_reach_their_terms(tmp_path):
    found = observed(write(tmp_path, [(0, 1), (1, 6)], ["JaccardSimilarity(tags)"]))
    assert found == {"JaccardSimilarity(tags)": 0.5}
    found = observed(write(tmp_path, [(0, 45)], ["GeoDistance(lat, lon)"]))
    assert found["GeoDistance(lat, lon)"] == pytest.approx(6371 * np.pi / 2)


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ("gwesp(log(2), fixed=TRUE)", "AltKTrianglesT"),
        ('gwesp(decay = 0.6931471805599453, type="ISP")', "AltKTrianglesD"),
        ("gwdsp", "AltTwoPathsT(2)"),
        ("mutual(same='group')", "MatchingReciprocity(group)"),
        ("nodematch(~group, diff=FALSE)", "Matching(group)"),
        ("istar(2)", "InTwoStars"),
        ("absdiff(attr='lat')", "Diff(lat)"),
    ],
)
def test_statnets_spellings(tmp_path, theirs, ours):
    found = observed(write(tmp_path, drawn(0.2), [theirs, ours]))
    assert found[theirs] == pytest.approx(found[ours])
    assert found[ours] > 0


@pytest.mark.parametrize(
    ("term", "network", "message"),
    [
        ("Arc", {"directed": False}, "this one is undirected. Use Edge."),
        ("AT-T", {"directed": False}, "Use AltKTriangles."),
        ("AltStars", {"bipartite": True}, "Use BipartiteAltStarsA or BipartiteAltStarsB."),
        ("gwdegree(0.5)", {}, "Use gwidegree or gwodegree."),
        ("Activity(odd)", {}, "Use Sender or Receiver."),
        ("Reciprocity", {"directed": False}, "no counterpart"),
        ("Loop", {}, "needs loops = true"),
        ("edgecov(near)", {}, "no such covariate"),
        ("gwesp(0.5, fixed=maybe)", {}, "TRUE or FALSE"),
        ("gwesp(0.5, type='XTP')", {}, "type=ITP"),
        ("gwesp(-1)", {}, "decay"),
        ("idegree", {}, "whole number"),
        ("idegree(0:500)", {}, "limit is 200"),
        ("GeoDistance(lat)", {}, "2 columns"),
        ("BipartiteNodematchBetaA(group, 2)", {"bipartite": True}, "exponent from 0 to 1"),
        ("nodemix(lat)", {}, "more than the 200 terms"),
    ],
)
def test_a_term_that_cannot_be_used_says_why(tmp_path, term, network, message):
    with pytest.raises(InputError, match=message):
        problem_of(write(tmp_path, drawn(0.1), [term], **network))


def test_loops_do_not_go_with_a_conditioned_sample(tmp_path):
    model = write(tmp_path, drawn(0.1), ["Arc"], constraints={"citation": "odd"}, loops=True)
    with pytest.raises(InputError, match="cannot be combined"):
        problem_of(model)


@pytest.mark.parametrize("constraint", ["citation", "mutual", "max_out_degree"])
def test_a_constraint_has_its_closed_form(tmp_path, constraint):
    if constraint == "citation":
        arcs, limits = drawn(0.05 + 0.1 * (np.arange(N) % 2)[:, None]), {"citation": "odd"}
        expected = logit(matrix(N, arcs)[1::2].sum() / (N / 2 * (N - 1)))
    elif constraint == "mutual":
        arcs, limits = drawn(0.3, list(itertools.combinations(range(N), 2))), {"mutual": False}
        expected = logit(len(arcs) / (N * (N - 1) / 2)) - np.log(2)
    else:
        arcs, limits = [(k, k + 1) for k in range(40)], {"max_out_degree": 1}
        expected = logit(40 / N) - np.log(N - 1)
    result = fit(write(tmp_path, arcs, ["Arc"], constraints=limits, directed=True))
    assert result.verdict == "converged"
    assert abs(result.estimate[0] - expected) < 4 * result.pooled.error[0]
