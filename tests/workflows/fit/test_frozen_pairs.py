"""statnet's constraints that freeze pairs: which pairs, and the fits and draws under them."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import pipeline
from ergm_kernels.counting.changes import dyad_values
from pipeline.config.load import load_config
from pipeline.errors import InputError
from pipeline.preprocess import frozen_pairs
from pipeline.preprocess.graph import preparation_task, problem_task
from pipeline.preprocess.model.start import Prepared, find_start
from pipeline.reduce.baseline import baseline
from pipeline.reduce.pseudolikelihood import tie_deletion
from pipeline.workflows.fit.rounds import fit_in_memory
from pipeline.workflows.simulate.design import from_config
from pipeline.workflows.simulate.draw import draw_network
from tests.fits import fit, problem_of, regression
from tests.statnet.models import ANSWERS, STATNET, all_pairs, model_file, write_pairs

MIXED = 'Dyads(fix=~nodematch("team"), vary=~edgecov(known))'


def free_pairs(problem, name):
    pairs = all_pairs(name)
    return pairs[problem.ties.free.holds(pairs - 1)]


def as_set(pairs):
    return set(map(tuple, np.asarray(pairs).tolist()))


def ties_of(name):
    return pd.read_csv(STATNET / name / "edges.csv").to_numpy()


@pytest.mark.parametrize(
    ("name", "constraint"), [(name, one) for name in ANSWERS for one in ANSWERS[name]["exact"]]
)
def test_the_free_pairs_and_the_exact_fit_are_statnets(tmp_path, name, constraint):
    theirs = ANSWERS[name]["exact"][constraint]
    problem, _ = problem_of(model_file(tmp_path, name, theirs["terms"], constraint))
    i, j = free_pairs(problem, name).T
    assert (len(i), (i**2 * j).sum()) == (theirs["pairs"], theirs["checksum"])
    if "known" in constraint and "Dyads" in constraint:
        assert regression(problem).estimate == pytest.approx(theirs["estimates"], abs=1e-3)
        start, moves, _ = find_start(problem, graph := problem.ties.graph())
        prepared = Prepared(problem.model, moves, problem.rules, start)
        found = baseline(prepared, graph, np.array(theirs["estimates"]))
        assert found["log_likelihood"] == pytest.approx(theirs["log_likelihood"], abs=1e-3)
        assert found["pairs"] == theirs["pairs"]


@pytest.mark.parametrize("name", ["directed", "undirected"])
@pytest.mark.parametrize(
    "terms",
    [
        'nodematch("team"):edgecov(known)',
        'nodemix("team", levels2=2):nodematch("flag") + smalldiff("score", 0.3)',
        'attrcov("team", mat=diag(c(1, 0, 2, 0)))',
        'nodematch("score") + nodematch("team", levels=2)',
    ],
)
def test_a_pair_is_frozen_just_if_it_adds_to_a_term(tmp_path, name, terms):
    counting, _ = problem_task(
        load_config(model_file(tmp_path, name, terms)), to_fit=False
    ).compute()
    pairs = all_pairs(name)
    adds = dyad_values(counting.model, (pairs - 1).astype(np.int32), False).any(axis=1)
    problem, _ = problem_of(model_file(tmp_path, name, "edges", f"Dyads(~{terms})"))
    assert as_set(free_pairs(problem, name)) == as_set(pairs[~adds])


def test_too_many_groups_are_listed_pair_by_pair_and_other_terms_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(frozen_pairs, "_MOST_KINDS", 2)
    constraint = 'Dyads(~nodematch("team"))'
    problem, _ = problem_of(model_file(tmp_path, "directed", "edges", constraint))
    assert len(free_pairs(problem, "directed")) == ANSWERS["directed"]["exact"][constraint]["pairs"]
    with pytest.raises(InputError, match="more than 2 kinds of node"):
        problem_of(model_file(tmp_path, "directed", "edges", 'Dyads(~absdiff("score"))'))


@pytest.mark.parametrize("name", ["directed", "undirected"])
def test_a_model_with_dependence_has_statnets_estimates(tmp_path, name):
    theirs = ANSWERS[name]["dependent"]
    ours = fit(model_file(tmp_path, name, theirs["terms"], theirs["constraint"]))
    assert ours.verdict == "converged"
    # Four Monte Carlo errors of the two together.
    assert (abs(ours.estimate - theirs["estimates"]) < 0.3 * np.array(theirs["se"])).all()
    assert ours.data_se == pytest.approx(theirs["se"], rel=0.15)


@pytest.mark.parametrize(("folds", "used"), [(3, 3), (8, 4)])
def test_folds_of_independent_pairs_give_the_exact_fit(tmp_path, monkeypatch, folds, used):
    monkeypatch.setattr(tie_deletion, "_WORK", 0)
    theirs = ANSWERS["directed"]["exact"][MIXED]
    changes = f"estimation.folds={folds}", f"estimation.folds_used={used}"
    problem, config = problem_of(model_file(tmp_path, "directed", theirs["terms"], MIXED), *changes)
    ours, drawn = fit_in_memory(problem, config.estimation)
    assert (ours.verdict, drawn.schedule.folds[folds].paired) == ("composite", used < folds)
    assert (abs(ours.estimate - theirs["estimates"]) < 4 * ours.pooled.error + 1e-3).all()


def test_a_fit_keeps_its_frozen_pairs_in_all_that_follows(tmp_path):
    terms, pairs = 'edges + nodecov("score")', all_pairs("undirected")
    hidden = sorted(as_set(pairs[::7]) - as_set(ties_of("undirected")))
    network = {"unobserved": write_pairs(tmp_path / "hidden.csv", hidden)}
    path = model_file(tmp_path, "undirected", terms, MIXED, network)
    free = as_set(free_pairs(problem_of(path)[0], "undirected"))
    files = load_config(path).network
    result = pipeline.fit(
        files.edges,
        terms,
        nodes=files.nodes,
        directed=False,
        constraints=f"~{MIXED}",
        settings={
            "network": network | {"covariates": {"known": str(tmp_path / "known.csv")}},
            "estimation": {"closed_form": False},
        },
        out=tmp_path / "run",
        quiet=True,
    )
    assert "frozen by Dyads" in (tmp_path / "run" / "report.html").read_text()
    observed, short = as_set(ties_of("undirected")), {"simulate": {"burn_in": 100_000}}
    for constraints, may_change in ((None, free), ("~observed", free & set(hidden))):
        (drawn,) = result.simulate(constraints=constraints, settings=short, quiet=True).edges
        assert set() < as_set(drawn) ^ observed <= may_change
    frozen = sorted(as_set(pairs) - free)
    assert result.predict(frozen).tolist() == [pair in observed for pair in frozen]
    with pytest.raises(InputError, match=r"constraints\.frozen cannot be set here"):
        result.simulate(constraints="~fixallbut(known)")


@pytest.mark.parametrize("name", ["directed", "undirected"])
def test_under_observed_just_the_unobserved_pairs_are_drawn(tmp_path, name):
    nodes, pairs, ties = pd.read_csv(STATNET / name / "nodes.csv"), all_pairs(name), ties_of(name)
    ends = slice(1 if name == "directed" else 2)
    ties = ties[(ties[:, ends] > 5).all(axis=1)]
    listed = sorted(as_set(pairs[::11]) - as_set(ties))
    hidden = as_set(pairs[(pairs[:, ends] <= 5).any(axis=1)]) | set(listed)
    nodes.assign(silent=(nodes["id"] <= 5) * 1).to_csv(tmp_path / "nodes.csv", index=False)
    network = {
        "edges": write_pairs(tmp_path / "edges.csv", ties),
        "nodes": "nodes.csv",
        "unobserved": write_pairs(tmp_path / "hidden.csv", listed),
        "non_respondents": "silent",
    }
    path = model_file(tmp_path, name, "edges", "~observed", network)
    source, problem = from_config(load_config(path, ["simulate.theta=[1.0]"]))
    assert as_set(free_pairs(problem, name)) == hidden
    drawn, chance = as_set(draw_network(source.design, 1).arcs + 1), expit(1)
    assert drawn - hidden == as_set(ties)
    error = np.sqrt(len(hidden) * chance * (1 - chance))
    assert abs(len(drawn & hidden) - chance * len(hidden)) < 4 * error


@pytest.mark.parametrize(
    ("constraint", "changes", "message"),
    [
        ("Dyads(~triangle)", [], "only terms of attributes and covariates, which triangle"),
        ('Dyads(~degree(1, by="team"))', [], "only terms of attributes and covariates"),
        ("Dyads()", [], "does not say which pairs"),
        ("dyads(~edges)", [], "Did you mean.*Dyads"),
        ("degreedist", [], "degreedist is not supported"),
        ("fixedas(other)", [], "no such covariate"),
        ("fixedas(present=known)", [], "as present that the network has as not tied"),
        ("fixedas(absent=known)", [], "as absent that the network has as tied"),
        ('egocentric("flag", "out")', [], "for a directed network"),
        ("Dyads(~edges)", [], "nothing is left to fit"),
        ('Dyads(~nodematch("team"))', [], "nodematch.team cannot be estimated: no free pair"),
        ("fixedas(known)", ["estimation.method=paper"], r"cannot keep constraints\.frozen"),
        (".", ["constraints.frozen=['edges']"], "edges is not a call of one of blocks"),
        ("observed", [], "leaves nothing to fit"),
    ],
)
def test_what_cannot_be_done_is_refused(tmp_path, constraint, changes, message):
    path = model_file(tmp_path, "undirected", 'edges + nodematch("team")', {"formula": constraint})
    with pytest.raises(InputError, match=message):
        raise preparation_task(load_config(path, changes)).compute(scheduler="sync").prepared


def test_a_constraint_that_freezes_nothing_or_an_unobserved_pair_is_warned_of(tmp_path):
    hidden = sorted(as_set(all_pairs("undirected")[:50]) - as_set(ties_of("undirected")))
    network = {"unobserved": write_pairs(tmp_path / "hidden.csv", hidden)}
    constraints = 'blocks("team") + fixedas(known)'
    path = model_file(tmp_path, "undirected", "edges + triangle", constraints, network)
    warnings = " ".join(problem_task(load_config(path)).compute()[1].warnings)
    assert 'blocks("team") freezes no pair' in warnings
    assert "count as untied in triangle" in warnings
