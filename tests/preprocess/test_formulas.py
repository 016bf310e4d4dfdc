"""statnet's formulas, against its own names and statistics (tests/statnet/formulas.R)."""

import json
from functools import partial
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ergm_kernels.counting.changes import change_statistics, states_of_dyads
from ergm_kernels.counting.statistics import statistics
from ergm_kernels.counting.workspace import new_workspace
from pipeline.config.load import load_config, validate
from pipeline.config.model import ModelSettings
from pipeline.errors import InputError
from pipeline.preprocess.formula.terms import parse_model
from pipeline.preprocess.graph import problem_task
from pipeline.preprocess.read import network_from_object, read_network
from tests.fits import reference_model
from tests.networks import write_model
from tests.references import STATNET

ANSWERS = json.loads((STATNET / "formulas.json").read_text())
COLUMNS = ["flag", "team", "score"]


def read(model, *changes):
    return problem_task(load_config(model, changes)).compute(scheduler="sync")


def with_covariates(folder, name):
    """Write the covariates of formulas.R, and give the keys that name them."""
    nodes = pd.read_csv(STATNET / name / "nodes.csv")
    i, j = np.array(list(permutations(nodes["id"], 2))).T
    if "mode" in nodes:
        first = (nodes["mode"] == 1).sum()
        i, j = i[kept := (i <= first) & (j > first)], j[kept]
    values = {"near": i * j % 5 - 1, "old": (i + j) % 3 == 0, "even": (i + j) % 2 == 0}
    for key, value in values.items():
        table = pd.DataFrame({"from": i, "to": j, "weight": 1 * value})
        table[value != 0].to_csv(folder / f"{key}.csv", index=False)
    return [f"network.covariates.{key}={folder / key}.csv" for key in values]


def problems_of(folder, name):
    """Each formula of formulas.R, with its problem and statnet's answer."""
    keys = with_covariates(folder, name)
    network = read_network(
        load_config(reference_model(folder, name, "edges"), keys).network, COLUMNS
    )
    for formula, expected in ANSWERS[name]["statistics"].items():
        offsets = ["model.offset_coef=1"] * ("offset" in formula)
        config = load_config(reference_model(folder, name, f"net ~ {formula}"), [*keys, *offsets])
        task = problem_task(config, lambda _: network, to_fit=False)
        yield formula, task.compute(scheduler="sync")[0], expected


def check_changes(problem, rng):
    """Change statistics are differences of statistics, whatever the order in which ties come."""
    ties, model, graph = problem.ties, problem.model, problem.ties.graph()
    whole, split = statistics(graph, model), ties.n_first_mode
    other = [rng.integers(split), split + 1] if split else sorted(rng.choice(60, 2, replace=False))
    pairs = np.array([*rng.choice(ties.arcs, 3), other], np.int32)
    found = change_statistics(graph, model, new_workspace(len(ties.ids), len(whole)), pairs)

    def count(arcs):
        return statistics(ties._replace(arcs=rng.permutation(arcs)).graph(), model)

    for pair, change in zip(pairs, found, strict=True):
        rest = ties.arcs[(ties.arcs != pair).any(axis=1)]
        assert change == pytest.approx(count(np.r_[rest, [pair]]) - count(rest), abs=1e-7)
    if ties.directed:
        pair, back = pairs[:1], pairs[:1, ::-1]
        rest = ties.arcs[~np.isin(ties.arcs, pair).all(axis=1)]
        none, *states = (count(np.vstack([rest, *more])) for more in ([], pair, back, [pair, back]))
        found = states_of_dyads(graph, model, pair)
        assert np.vstack(found) == pytest.approx(states - none, abs=1e-7)


@pytest.mark.parametrize("name", ANSWERS)
def test_names_statistics_and_changes_are_statnets(tmp_path, name):
    for formula, problem, expected in problems_of(tmp_path, name):
        found = statistics(problem.ties.graph(), problem.model)
        assert problem.labels == list(expected), formula
        assert found == pytest.approx(list(expected.values()), abs=1e-8), formula
        if any(term.built_as for term in problem.terms):  # tests/kernels has the others
            check_changes(problem, np.random.default_rng(1))
    ((formula, labels),) = ANSWERS[name]["curved"].items()
    assert read(reference_model(tmp_path, name, formula))[0].labels == labels


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ('nodefactor("team", lvls=2)', "no argument lvls. Did you mean 'levels'"),
        ("cycle(3, semi=TRUE)", "argument semi is not supported"),
        ('absdiff("age", pow=-2)', "pow must be above 0"),
        ('mutual(same="team", by="team")', "either same or by"),
        ("mutual(levels=1)", "levels needs an attribute"),
        ('gwesp(0.5, type="XYZ")', "the forms are"),
        ("gwesp(0.5, fixed=maybe)", "TRUE or FALSE"),
        ('nodecov(~system("ls"))', "not among the functions"),
        ("nodecov(~log(20 - age))", "has no value for node"),
        ("nodecov(~team + 1)", "numbers where it has text"),
        ('attrcov("team", diag(2))', "be 3 by 3"),
        ('nodefactor("team", levels=system("ls"))', "cannot read levels"),
        ('nodefactor("age", levels=45)', r"write I\(45\)"),
        ('nodefactor("team", levels="z")', "no level 'z'"),
        ('nodefactor("team", levels=1, base=2)', "not both"),
        ('nodefactor("team", levels=c(1, -2))', "mixes"),
        ('mutual:nodematch("team")', "only terms of single ties"),
        ("edgs + cycle(1) + ostar(x)", "(?s)3 faults.*'edges'.*from 2 to 12.*whole number"),
        ("edgecov(a) + edgecov(b)", "(?s)2 faults.*no such covariate"),
        ('nodefactor("team", levels="y") + mm("team", levels=9)', "(?s)2 faults.*'y'.*only 3"),
        ("Symmetrize(~edges)", "term Symmetrize is not supported"),
        ('nodemix("team", levels2=c("a.b", "b.c"))', "no text"),
        ("triadcensus(-1)", "chooses no type"),
        ("triadcensus(16)", "only 16 to choose from.$"),
        ('nodemix("team", lev=1)', "no argument lev"),
        ("edgs + nodecov(agee) + edgecov(a) + b(", "Cannot read the term"),
        ("edgs + nodecov(agee) + absdiff(tem)", "(?s)3 faults.*'edges'.*'age'.*'team'"),
        ("cycle(13)", "lengths are from 2 to 12"),
        ("odegrange(3, 2)", "larger one"),
        ("odegrange(3, x)", "larger one"),
        ("odegrange(to=3)", "needs its lowest degree"),
        ("threetrail", "nearest is gwdsp"),
        ("edges +", "Cannot read the formula"),
        ("edges + offset(mutual)", "0 values, for 1 term within offset"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(tmp_path, formula, words):
    model = write_model(tmp_path, model={"terms": formula})
    with pytest.raises(InputError, match=words):
        read(model)


def test_a_formula_over_several_lines_with_offsets_and_our_own_terms(tmp_path):
    formula = """school ~ edges +  # the intercept; "unquoted
        offset(nodeofactor("team")) + AltInStars + gwesp(0.25, fixed=TRUE) +
        odegree(40)"""
    problem, reading = read(write_model(tmp_path, model={"terms": formula, "offset_coef": [1, 2]}))
    assert dict(zip(problem.labels, np.nan_to_num(problem.fixed, neginf=-9), strict=True)) == {
        "edges": 0,
        "offset(nodeofactor.team.b)": 1,
        "offset(nodeofactor.team.c)": 2,
        "AltInStars": 0,
        "gwesp.OTP.fixed.0.25": 0,
        "odegree40": -9,
    }
    assert "odegree40 is 0" in reading.warnings[0]


@pytest.mark.parametrize(
    ("keys", "labels", "note"),
    [
        ({"terms": "gwesp(0.5)"}, ["gwesp.OTP", "gwesp.OTP.decay"], "gwesp(0.5, fixed=TRUE)"),
        ({"terms": "gwidegree"}, ["gwidegree", "gwidegree.decay"], "is estimated"),
        ({"terms": "gwesp(0.5)", "fixed_decay": True}, ["gwesp.OTP.fixed.0.5"], "Network"),
        ({"terms": ["gwesp(0.5)"]}, ["gwesp(0.5)"], "add fixed=FALSE"),
    ],
)
def test_a_formula_estimates_a_decay_and_a_list_fixes_it(tmp_path, keys, labels, note):
    problem, reading = read(write_model(tmp_path, model=keys))
    assert (problem.labels, len(problem.curved)) == (labels, len(labels) - 1)
    assert note in reading.notes[-1]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"terms": "gwesp(fixed=TRUE)"}, "needs the decay"),
        ({"terms": "altkstar(3)"}, r"altkstar\(3, fixed=TRUE\)"),
        ({"terms": "edges + gwesp(0.5)", "fixed": {"gwesp(0.5)": 1}}, "with fixed=TRUE"),
    ],
)
def test_a_formula_gets_no_decay_that_it_did_not_ask_for(keys, words):
    with pytest.raises(InputError, match=words):
        parse_model(ModelSettings(**keys), "undirected")


def test_levels_of_text_are_in_rs_order(tmp_path):
    levels = json.loads((STATNET / "level_order.json").read_bytes())
    keys = {"model": {"terms": 'nodefactor("team")'}, "network": {"lookalikes": "keep"}}
    model = write_model(tmp_path, columns={"team": (levels[::-1] * 2)[:60]}, **keys)
    assert read(model)[0].labels == [f"nodefactor.team.{level}" for level in levels[1:]]


@pytest.mark.parametrize("source", ["parquet", "rds", "frame"])
def test_an_ordered_category_keeps_its_order(tmp_path, source):
    levels = ["low", "mid", "high"]
    band = pd.Categorical(["high", "low", "mid"] * 20, levels, ordered=True)
    nodes = pd.DataFrame({"id": range(60), "band": band})
    nodes.to_parquet(tmp_path / "nodes.parquet")
    path = STATNET / "ordered.rds" if source == "rds" else tmp_path / "nodes.parquet"
    keys = {"model": {"terms": "nodefactor(band)"}, "network": {"nodes": str(path)}}
    config = load_config(write_model(tmp_path, **keys))
    from_frame = partial(network_from_object, config.network.edges, nodes, config.network)
    problem, _ = problem_task(config, from_frame if source == "frame" else None).compute(
        scheduler="sync"
    )
    assert problem.labels == ["nodefactor.band.mid", "nodefactor.band.high"]


def from_r_file(relation, terms):
    network = {"edges": "kept.RData", "relation": relation, "bipartite": relation == "clubs"}
    config = validate({"network": network, "model": {"terms": terms}}, STATNET, "model")
    problem, _ = problem_task(config).compute(scheduler="sync")
    return dict(zip(problem.labels, statistics(problem.ties.graph(), problem.model), strict=True))


def test_rs_truth_values_and_its_text_of_digits_are_levels_as_they_are_there():
    terms = 'nodefactor("senior") + nodefactor("grade") + nodeofactor(c("senior", "grade"))'
    assert from_r_file("first", terms) == {
        "nodefactor.senior.TRUE": 1,
        "nodefactor.grade.9": 2,
        "nodeofactor.senior.grade.FALSE.9": 0,
        "nodeofactor.senior.grade.TRUE.9": 1,
    }


def test_a_covariate_may_be_kept_in_the_r_file_of_the_ties():
    def counts(relation, terms):
        return list(from_r_file(relation, terms).values())

    terms = 'edgecov("km") + edgecov(second %n% "km") + edgecov("kin") + edgecov("kin", "years")'
    # The ties are cy→al and al→bo.
    assert counts("first", f"{terms} + edgecov(loose)") == [4 + 8, 120, 1, 7, 2 + 6]
    assert counts("second", 'edgecov("km")') == [120]
    assert counts("clubs", 'edgecov("fee")') == [1 + 5 + 4 + 8]
    with pytest.raises(InputError, match=r"no matrix or network called kms\. Did you mean 'km'"):
        counts("first", "edgecov(kms)")


@pytest.mark.parametrize("base", ['"b"', "2", 'I("b")', "c(FALSE, TRUE, FALSE)"])
def test_base_drops_a_level_however_it_is_given(tmp_path, base):
    model = write_model(tmp_path, model={"terms": f'nodefactor("team", base={base})'})
    assert read(model)[0].labels == ["nodefactor.team.a", "nodefactor.team.c"]


def test_nodes_count_in_the_order_of_the_networks_vertices(tmp_path):
    text = '*Vertices 3\n1 "cy"\n2 "al"\n3 "bo"\n*Arcs\n1 2\n1 3\n3 1\n'
    (tmp_path / "net.net").write_text(text)
    (tmp_path / "net.graphml").write_text(
        '<graphml><graph edgedefault="directed"><node id="cy"/><node id="al"/><node id="bo"/>'
        '<edge source="cy" target="al"/><edge source="cy" target="bo"/>'
        '<edge source="bo" target="cy"/></graph></graphml>'
    )
    for name in ("net.net", "net.graphml"):
        keys = f'[network]\nedges = "{name}"\n[model]\nterms = "sender(nodes=1:3)"'
        (tmp_path / "model.toml").write_text(keys)
        problem, _ = read(tmp_path / "model.toml")
        assert statistics(problem.ties.graph(), problem.model).tolist() == [2, 0, 1]


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        (" + ".join(["idegree(0:1000)"] * 5000), "limit is 20,000"),
        (" + ".join(["idegree(0:1000)"] * 1000), "limit is 200"),
        (f"idegree(c({', '.join(['0:9999'] * 2000)}))", "whole number"),
        (f"idegree({'c(' * 5000}1{')' * 5000})", "whole number"),
        ('nodemix("own")', "2,100 values; the limit is 300"),
        ('absdiffcat("own")', "2,100 values; the limit is 2,000"),
    ],
    ids=range(6),
)
def test_a_formula_past_a_limit_is_refused(tmp_path, formula, words):
    model = write_model(
        tmp_path, n_nodes=2100, columns={"own": range(2100)}, model={"terms": formula}
    )
    with pytest.raises(InputError, match=words):
        read(model)


def test_no_isolates_and_a_base_by_position(tmp_path):
    ring = [(k, (k + 1) % 5) for k in range(5)]
    model = write_model(tmp_path, n_nodes=5, arcs=ring, model={"terms": "isolates + sender(0)"})
    problem = read(model)[0]
    assert (problem.labels[0], problem.fixed[0], len(problem.labels)) == ("isolates", -np.inf, 6)


def test_maxout_bounds_both_of_two_modes(tmp_path):
    changes = ["network.bipartite=true", "constraints.formula=~bd(maxout=3)"]
    found = load_config(write_model(tmp_path), changes).constraints
    assert (found.max_out_degree, found.max_in_degree) == (3, 3)


def test_constraints_in_statnets_spelling(tmp_path):
    model = write_model(tmp_path)
    found = load_config(model, ["constraints.formula=~odegrees + blockdiag('team') + bd(maxin=9)"])
    assert found.constraints.model_dump(exclude_defaults=True) == {
        "fixed": "odegrees",
        "blocks": "team",
        "max_in_degree": 9,
    }
    with pytest.raises(InputError, match="constraint degreedist is not supported"):
        load_config(model, ["constraints.formula=~degreedist"])
    with pytest.raises(InputError, match="are tied, but differ in 'team'"):
        read(model, "constraints.blocks=team")


PIECES = "gwesp nodemix triadcensus odegrange sender offset cycle mutual c I log ( ) ( ) , = + ~ : "
PIECES += "- 0 1 4 1e999 nan TRUE NULL levels fixed ' \" x #"


@given(st.lists(st.sampled_from(PIECES.split()), max_size=9).map("".join))
def test_any_text_gives_terms_or_a_clear_error(text):
    for formula in (text, f"triadcensus({text})", f"odegrange({text})", f"nodemix({text})"):
        try:
            terms = parse_model(ModelSettings(terms=formula), "directed")
        except InputError:
            continue
        assert all(term.canonical for term in terms)
