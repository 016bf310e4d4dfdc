"""A user's own terms and variables, against recounts and the terms that they can stand for."""

import math

import numpy as np
import pytest

from ergm_kernels.counting.statistics import statistics
from pipeline.config.load import validate
from pipeline.errors import InputError
from pipeline.preprocess.graph import problem_task
from pipeline.store.identity import model_identity
from pipeline.store.records import stored_config
from tests.networks import random_arcs, write_model
from tests.references import STATNET


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("own")
    write_model(folder)
    (folder / "mine.py").write_text("def mine(k):\n    return k * k if k > 1 else 0\n")
    (folder / "broken.py").write_text("def mine(k) return")
    return folder


def config_of(folder, terms, directed=True, variables=(), **own):
    network = {"edges": "edges.csv", "nodes": "nodes.csv", "directed": directed}
    network["bipartite"] = folder.name == "two-mode"
    model = {"terms": terms, "own_terms": {"mine": own} if own else {}}
    keys = {"network": network, "model": model | {"variables": dict(variables)}}
    return validate(keys, folder, "model")


def problem_of(config):
    return problem_task(config, to_fit=False).compute(scheduler="sync")[0]


def counts(*arguments, **own):
    problem = problem_of(config_of(*arguments, **own))
    return statistics(problem.ties.graph(), problem.model)


@pytest.mark.parametrize(
    ("name", "of", "variant"),
    [
        *(("directed", of, "") for of in ("odegree", "idegree", "esp", "dsp")),
        *(("directed", "nsp", f"type='{variant}'") for variant in ("OSP", "RTP")),
        *(("undirected", of, "") for of in ("degree", "esp", "nsp")),
        *(("two-mode", of, "") for of in ("b2degree", "b1dsp")),
    ],
)
def test_a_function_of_a_count_weighs_the_terms_for_each_count(name, of, variant):
    terms = f"mine({variant}) + {of}(0:25, {variant})".replace(", )", ")")
    mine, *each = counts(STATNET / name, terms, name == "directed", of=of, value="log(k + 2)")
    assert mine == pytest.approx(np.log(np.arange(26) + 2) @ each)


def test_a_function_may_be_pythons_or_in_a_file_and_counts_in_the_identity(folder):
    degrees, seen = np.bincount(random_arcs(60)[:, 0]), []
    for own in (
        {"file": "mine.py"},
        {"value": lambda k: k**2 * (k > 1)},
        {"value": "ifelse(k > 1, k^2, 0)"},
        {"value": math.sqrt},
    ):
        problem = problem_of(config := config_of(folder, "mine", of="odegree", **own))
        identity = model_identity(config, problem)["model.terms"]
        seen.append((statistics(problem.ties.graph(), problem.model)[0], identity))
    assert seen[0] == seen[1] == seen[2]
    assert seen[0][0] == (degrees[degrees > 1] ** 2).sum()
    assert seen[3][0] == pytest.approx(np.sqrt(degrees).sum())
    assert seen[3][1] != seen[0][1]


def test_a_run_folder_names_no_code(folder):
    for own in ({"file": "mine.py"}, {"value": math.sqrt}):
        keys = stored_config(config_of(folder, "mine", of="odegree", **own))
        assert keys["model"]["own_terms"] == {"mine": {"of": "odegree"}}
        with pytest.raises(InputError, match="keeps no Python code"):
            problem_of(validate(keys, folder, "run.json"))


def test_a_function_of_a_pairs_attributes(folder):
    (i, j), age = random_arcs(60).T, 20 + np.arange(60) * 7 % 31
    right = ((age[i] - age[j]) * ((i % 3 == 0) & (j % 3 != 0))).sum()
    for value in (
        '(u1 - v1) * (u2 == "a" & v2 != "a")',
        lambda age, other_age, team, other: age - other_age if team == "a" != other else 0,
    ):
        assert counts(folder, 'mine("age", team)', of="pair", value=value) == [right]
    terms = 'mine("score"):nodematch("flag") + absdiff("score"):nodematch("flag")'
    terms += ' + F(~edges, ~mine("score") > 1) + F(~edges, ~absdiff("score") > 1)'
    for name in ("undirected", "two-mode"):
        found = counts(STATNET / name, terms, False, of="pair", value="abs(u - v)")
        assert found[::2] == pytest.approx(found[1::2])


@pytest.mark.parametrize(
    ("terms", "own", "words"),
    [
        ("mine", {"of": "degree", "value": "log(k)"}, "no finite value at k = 0"),
        ("mine", {"of": "degree", "value": math.log}, "fails at k = 0: ValueError"),
        ("mine", {"of": "degree", "value": lambda k: None}, "fails at k = 0: TypeError"),
        ("mine", {"of": "degree", "value": "d^2"}, "from k: d is not known"),
        ("mine", {"of": "degree", "value": "k +"}, "cannot read its value"),
        ("mine", {"of": "degree", "file": "broken.py"}, "cannot run .*SyntaxError"),
        ("mine", {"of": "degree", "file": "absent.py"}, "cannot run .*absent.py"),
        ("mine", {"of": "odegree", "value": "k"}, "is for directed networks"),
        ("mine(2)", {"of": "degree", "value": "k"}, "takes none"),
        ("mine", {"of": "pair", "value": "u"}, "name its attributes"),
        ("mine(age)", {"of": "pair", "value": "u - v"}, "must be interchangeable"),
        ("myne", {"of": "degree", "value": "k"}, "Did you mean 'mine'"),
    ],
)
def test_a_bad_function_is_refused(folder, terms, own, words):
    with pytest.raises(InputError, match=words):
        counts(folder, terms, False, **own)


def test_variables_stand_for_their_values(folder):
    variables = {"decay": 0.25, "by": "team", "kept": ["a", "c"], "m": [[1, -2], [0.5, 3]]}
    named = 'gwesp(decay=decay, fixed=TRUE) + nodefactor(by, levels=kept) + attrcov("flag", m)'
    written = 'gwesp(0.25, fixed=TRUE) + nodefactor("team", levels=c(1, 3))'
    written += ' + attrcov("flag", matrix(c(1, 0.5, -2, 3), 2))'
    assert counts(folder, named, True, variables).tolist() == counts(folder, written).tolist()
