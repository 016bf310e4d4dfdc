"""Fits against closed forms and enumeration."""

import itertools

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

from tests.fits import dyad_closed_form, fit, standard_errors
from tests.networks import random_arcs, result_in, write_model
from tests.recount import matrix, possible_ties, recount
from tests.runs import run


def assert_near(result, estimate, se, se_share):
    assert (abs(result.estimate - estimate) < 4 * result.pooled.error).all()
    assert result.data_se == pytest.approx(se, rel=se_share)


@pytest.mark.parametrize(
    ("n_nodes", "degree", "se_method"), [(300, 3.0, "fisher"), (10_000, 1.3, "response")]
)
def test_arc_and_reciprocity_have_their_closed_form(
    tmp_path, monkeypatch, n_nodes, degree, se_method
):
    monkeypatch.setattr("pipeline.reduce.planner.MOST_ARCS_EXACT", 10_000)
    arcs = random_arcs(n_nodes, degree)
    result = fit(write_model(tmp_path, ["Arc", "Reciprocity"], n_nodes, arcs))
    assert (result.verdict, result.se_method) == ("converged", se_method)
    estimate, se = dyad_closed_form(n_nodes, arcs)
    assert_near(result, estimate, se, 0.1)
    assert standard_errors(result) == pytest.approx(se, rel=0.12)


def test_the_bound_is_a_bound_and_says_so(tmp_path):
    arcs = random_arcs(5000)
    result = fit(
        write_model(tmp_path, ["Arc", "Reciprocity"], 5000, arcs), "estimation.route=bound"
    )
    estimate, se = dyad_closed_form(5000, arcs)
    assert (result.verdict, result.se_method) == ("equilibrium", "upper_bound")
    assert "too large to check" in result.reasons[0]
    assert (result.data_se > se).all()
    assert (abs(result.estimate - estimate) < 4 * result.pooled.error).all()


def test_a_fit_that_had_no_taper_is_given_none(tmp_path):
    model = write_model(tmp_path, ["Arc", "Reciprocity"], 300)
    run(model, tmp_path / "run", "estimation.route=bound")
    result = result_in(tmp_path / "run")
    assert (result["verdict"], result["taper"]) == ("equilibrium", None)


def test_a_response_route_whose_free_chains_stray_has_not_converged(tmp_path, monkeypatch):
    monkeypatch.setattr(
        "pipeline.reduce.large._strayed", lambda drawn, fit: np.array([False, True])
    )
    model = write_model(tmp_path, ["Arc", "Reciprocity"], 300)
    result = fit(model, "estimation.route=response", "estimation.folds=1")
    assert result.verdict == "not_converged"
    assert "left the observed Reciprocity" in result.reasons[0]


def test_a_dependent_model_has_the_estimate_found_by_enumeration(tmp_path):
    names = ["Arc", "Reciprocity", "AltKTrianglesT"]
    arcs, pairs = [(1, 3), (2, 0), (2, 1), (2, 3), (3, 0), (3, 1), (3, 2)], possible_ties(4)

    def count(ties):
        x = matrix(4, ties)
        return [recount(name, x) for name in names]

    chosen = itertools.product((0, 1), repeat=len(pairs))
    dz = np.array([count(itertools.compress(pairs, bits)) for bits in chosen]) - count(arcs)
    theta = minimize(lambda theta: logsumexp(dz @ theta), np.zeros(3)).x
    information = dz.T @ (dz * softmax(dz @ theta)[:, None])
    result = fit(write_model(tmp_path, names, 4, arcs), "estimation.tolerance=0.02")
    assert result.verdict == "converged"
    assert_near(result, theta, np.sqrt(np.linalg.inv(information).diagonal()), 0.06)


def test_the_response_agrees_with_the_exact_route(tmp_path):
    terms = ["Arc", "Reciprocity", "AltInStars", "AltTwoPathsT", "Matching(team)"]
    model = write_model(tmp_path, terms, 1500)
    exact, large = fit(model), fit(model, "estimation.route=response")
    assert (exact.verdict, large.verdict, large.se_method) == ("converged", "converged", "response")
    error = np.hypot(exact.pooled.error, large.pooled.error)
    assert (abs(exact.estimate - large.estimate) < 4 * error).all()
    assert large.data_se == pytest.approx(exact.data_se, rel=0.2)


def test_reported_monte_carlo_error_is_the_spread_over_seeds(tmp_path):
    arcs = random_arcs(200)
    model = write_model(tmp_path, ["Arc", "Reciprocity"], 200, arcs)
    fits = [fit(model, f"estimation.seed={seed}", "estimation.chains=2") for seed in range(20)]
    exact = dyad_closed_form(200, arcs)[0]
    scores = np.array([(one.estimate - exact) / one.pooled.error for one in fits])
    # The root mean square of 20 standard normal values has a standard deviation of 0.16.
    assert np.sqrt((scores**2).mean()) == pytest.approx(1, abs=0.48)


def test_units_and_origin_of_an_attribute_do_not_matter(tmp_path):
    age = np.array([20.0 + k * 7 % 31 for k in range(100)])
    second = 31_557_600
    columns = {"standard": (age - age.mean()) / age.std(), "seconds": (age + 1950) * second}
    fits = {
        name: fit(
            write_model(
                tmp_path, ["Arc", f"ContinuousSender({name})", f"Diff({name})"], 100, None, columns
            )
        )
        for name in columns
    }
    plain, large, unit = fits["standard"], fits["seconds"], age.std() * second
    assert plain.verdict == large.verdict == "converged"
    error = np.hypot(plain.pooled.error[1:], unit * large.pooled.error[1:])
    assert (abs(plain.estimate[1:] - unit * large.estimate[1:]) < 4 * error).all()
    assert unit * large.data_se[1:] == pytest.approx(plain.data_se[1:], rel=0.15)


def test_a_term_fixed_at_minus_infinity_takes_its_ties_out_of_the_model(tmp_path):
    arcs = random_arcs(90)
    arcs = arcs[arcs[:, 0] % 3 == arcs[:, 1] % 3]
    model = write_model(
        tmp_path, ["Arc"], 90, arcs, model={"fixed": {"Mismatching(team)": -np.inf}}
    )
    absent = 3 * 30 * 29 - len(arcs)
    assert_near(
        fit(model), [np.log(len(arcs) / absent)], [np.sqrt(1 / len(arcs) + 1 / absent)], 0.1
    )


def test_fixing_a_term_at_its_estimate_leaves_the_other_estimate(tmp_path):
    arcs = random_arcs(100)
    estimate, _ = dyad_closed_form(100, arcs)
    fixed = {"fixed": {"reciprocity": float(estimate[1])}}
    result = fit(write_model(tmp_path, ["Arc", "Reciprocity"], 100, arcs, model=fixed))
    assert abs(result.estimate - estimate[:1]) < 4 * result.pooled.error
