"""Statistics and fits against statnet's and ergmx's, on the reference networks."""

import json
import re

import numpy as np
import pytest

from benchmarks.statnet import MODELS
from ergm_kernels.counting.statistics import statistics
from pipeline.workflows.fit.rounds import fit_in_memory
from tests.fits import fit, problem_of, reference_model, standard_errors
from tests.references import FITTED, OWN, STATNET, reference

DIRECTED = ["sampson", "faux-dixon-high", "simulated-300", "email-eu-core", "polblogs"]
# From the names of statnet's coefficients to its terms.
STATNET_TERMS = {
    r"deg\.fixed": "degree.fixed",
    r"^(\w+)\.([A-Z]+)\.fixed\.(.*)": r"\1(\3, fixed=TRUE, type='\2')",
    r"^(\w+)\.fixed\.(.*)": r"\1(\2)",
    r"^(\w+factor)\.(\w+)\.(.*)": r"\1(\2=\3)",
    r"^mutual\.(.*)": r"mutual(same=\1)",
    r"^(\w+)\.(\w+)$": r"\1(\2)",
    r"^(\w+[a-z])(\d)$": r"\1(\2)",
}
OTHERS = ["faux-mesa-high", "faux-magnolia-high", "netscience", "inouye-pyke"]


@pytest.mark.parametrize("name", OWN + DIRECTED + OTHERS)
def test_statistics(tmp_path, name):
    answers = reference(name)[1]["estimnet_statistics"]
    expected = dict(answers["plain"])
    for table in answers["alternating"]:
        lam = table.pop("lambda")
        expected |= {f"{term}({lam!r})": value for term, value in table.items()}
    assert_statistics(tmp_path, name, expected)


@pytest.mark.parametrize("name", [*OWN, "faux-dixon-high", "faux-mesa-high", "inouye-pyke"])
def test_statistics_under_statnets_names(tmp_path, name):
    expected = {}
    for coefficient, value in reference(name)[1]["statistics"].items():
        if not coefficient.startswith(("triadcensus", "Symmetrize", "cycle4", "nodematch.flag.")):
            for pattern, term in STATNET_TERMS.items():
                coefficient = re.sub(pattern, term, coefficient)
            expected[coefficient] = value
    assert_statistics(tmp_path, name, expected)


def assert_statistics(tmp_path, name, expected):
    assert len(expected) >= 8
    problem, _ = problem_of(reference_model(tmp_path, name, list(expected)))
    found = statistics(problem.ties.graph(), problem.model)
    assert dict(zip(expected, found, strict=True)) == pytest.approx(expected, rel=1e-10)


def reference_fit(name):
    answers = reference(name)[1]["fits"][0]["estimnet"]
    lambdas = answers["lambda"]
    lambdas = lambdas if isinstance(lambdas, list) else [None] * len(answers["terms"])
    terms = [
        f"{t}({lam!r})" if lam else t for t, lam in zip(answers["terms"], lambdas, strict=True)
    ]
    values = answers.get("mcmle", answers)
    return terms, np.array(values["estimate"]), np.array(values["se"])


# test_estimnet.py asks the same of "directed".
@pytest.mark.parametrize("name", ["undirected", "sampson"])
def test_defaults_converge(tmp_path, name):
    result = fit(reference_model(tmp_path, name, reference_fit(name)[0]))
    assert result.verdict == "converged"
    assert abs(result.window.t_ratio).max() <= 0.1


@pytest.mark.parametrize("name", [*FITTED, "sampson", "simulated-300", *OTHERS[:2]])
def test_estimates_and_standard_errors(tmp_path, name):
    terms, estimate, se = reference_fit(name)
    result = fit(reference_model(tmp_path, name, terms), "estimation.tolerance=0.04")
    assert result.verdict == "converged"
    assert (abs(result.estimate - estimate) <= 0.15 * se).all()
    assert standard_errors(result) == pytest.approx(se, rel=0.1)


def test_an_unstable_model_is_tapered_and_two_seeds_agree(tmp_path):
    terms = [f"{name}(1.5)" for name in ("AinS", "AoutS", "AT-T", "A2P-T")]
    terms = ["Arc", "Reciprocity", *terms, "Matching(female)", "Matching(grade)"]
    model = reference_model(tmp_path, "addhealth-3", terms)
    rough = "estimation.tolerance=0.15", "estimation.max_t_ratio=0.2"
    first, second = (fit(model, f"estimation.seed={seed}", *rough) for seed in (1, 2))
    assert first.verdict == second.verdict == "tapered"
    error = np.hypot(first.pooled.error, second.pooled.error)
    assert (abs(first.estimate - second.estimate) < 4 * error).all()


@pytest.mark.parametrize(
    ("model", "name"),
    [("ties", "sampson"), ("in-degrees", "sampson"), ("levels", "faux-mesa-high")],
)
def test_formulas_from_statnets_tutorials(tmp_path, model, name):
    theirs = json.loads((STATNET / "tutorials.json").read_text())[model]
    formula = re.sub('"[A-Z]', lambda start: start[0].lower(), MODELS[model].formula)
    changes = [f'constraints.formula="{MODELS[model].constraints}"', "estimation.tolerance=0.03"]
    problem, config = problem_of(reference_model(tmp_path, name, formula), *changes)
    result, free = fit_in_memory(problem, config.estimation)[0], np.isnan(problem.fixed)
    assert list(map(str.lower, problem.labels)) == list(map(str.lower, theirs["terms"]))
    estimate, se = (np.array(theirs[key], object)[free].astype(float) for key in ("estimate", "se"))
    assert (abs(result.estimate - estimate) <= 0.15 * se).all()
    assert standard_errors(result) == pytest.approx(se, rel=0.1)
