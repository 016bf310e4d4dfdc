"""Fits given every node's degree."""

import json

import numpy as np
import pytest

from pipeline.errors import InputError
from pipeline.reduce import giving_up
from pipeline.workflows.fit.rounds import fit_in_memory
from tests.fits import fit, problem_of, reference_model, standard_errors
from tests.networks import write_model
from tests.references import OWN, STATNET
from tests.workflows.fit.test_enumerated import DIRECTED, Sample

GIVEN = "constraints.fixed=degrees"


def test_estimates_and_errors_are_the_exact_ones(tmp_path):
    sample = Sample(tmp_path, [-0.5, *DIRECTED[1:]], fixed="degrees")
    problem, config = problem_of(sample.model)
    found, drawn = fit_in_memory(problem, config.estimation)
    estimate, se = sample.exact(found.estimate)
    assert found.verdict == "converged"
    assert (abs(found.estimate - estimate) < 4 * np.sqrt(found.monte_carlo.diagonal())).all()
    assert (abs(found.estimate - estimate) < 0.2 * se).all()
    assert standard_errors(found) == pytest.approx(se, rel=0.13)  # 4 errors of some 450 draws
    assert drawn.start.n_forced > drawn.start.n_arcs / 4  # which no chain could ever forget


@pytest.mark.parametrize("name", OWN)
def test_estimates_and_errors_are_statnets(tmp_path, name):
    theirs = json.loads((STATNET / "degrees.json").read_text())[name]
    found = fit(reference_model(tmp_path, name, theirs["formula"]), "constraints.formula=~degrees")
    assert found.verdict == "converged"
    assert (abs(found.estimate - theirs["estimate"]) < 0.2 * np.array(theirs["se"])).all()
    assert standard_errors(found) == pytest.approx(theirs["se"], rel=0.15)


def test_folds_take_over_where_the_whole_is_given_up(tmp_path, monkeypatch):
    monkeypatch.setattr(giving_up, "reason", lambda drawn, _: drawn.schedule.stages and "Given up.")
    theirs = json.loads((STATNET / "degrees.json").read_text())["undirected"]
    rough = "estimation.tolerance=0.3", "estimation.max_t_ratio=0.3"
    found = fit(reference_model(tmp_path, "undirected", theirs["formula"]), GIVEN, *rough)
    assert (found.verdict, found.se_method) == ("composite", "upper_bound")
    assert [one.n_folds for one in found.by_folds] == [1, 4]
    assert (abs(found.estimate - theirs["estimate"]) < standard_errors(found)).all()


@pytest.mark.parametrize(
    ("directed", "held", "free"),
    [
        (True, "edges + isolates + istar(2) + nodeocov('age') + nodefactor('flag')", "twopath"),
        (False, "edges + gwdegree(1, fixed=TRUE) + twopath + nodecov('age')", "absdiff('age')"),
    ],
)
def test_terms_that_the_degrees_determine_are_fixed_at_zero(tmp_path, directed, held, free):
    model = write_model(
        tmp_path, model={"terms": f"{held} + {free}"}, network={"directed": directed}
    )
    problem, _ = problem_of(model, GIVEN)
    assert [term.fixed for term in problem.terms] == [0] * (held.count("+") + 1) + [None]


@pytest.mark.parametrize("formula", ["~idegrees + odegrees", "~degrees + edges"])
def test_all_the_degrees_include_what_else_is_fixed(tmp_path, formula):
    _, config = problem_of(write_model(tmp_path), f"constraints.formula={formula}")
    assert config.constraints.fixed == "degrees"


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"model": {"terms": "mutual + twopath"}}, "follows from the others and the degrees"),
        ({"model": {"terms": "mutual + sender"}, "n_nodes": 300}, 'fixed = "degrees"'),
        ({"terms": ["Diff(age)"], "arcs": [(0, 1), (0, 2)]}, "No other network"),
        ({"network": {"loops": True}}, "cannot be combined"),
    ],
)
def test_refusals(tmp_path, keys, words):
    with pytest.raises(InputError, match=words):
        fit(write_model(tmp_path, **keys), GIVEN)
