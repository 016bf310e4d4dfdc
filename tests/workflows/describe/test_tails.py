"""Tail fits against scipy's distributions and optimisers, and the tests' error rates."""

import json
from math import sqrt

import numpy as np
import pytest
from scipy import optimize, special, stats

from pipeline.describe.tails import fit_tail

SAMPLES = {
    "power law": lambda rng, n: rng.zipf(2.5, n),
    "geometric": lambda rng, n: rng.geometric(0.2, n),
    "log-normal": lambda rng, n: rng.lognormal(1.5, 0.7, n).round().astype(int),
    "narrow": lambda rng, n: rng.poisson(300, n),
    "broad": lambda rng, n: rng.lognormal(4, 0.8, n).round().astype(int),
}


def power_law_from(x, x_min, alpha):
    return special.zeta(alpha, x) / special.zeta(alpha, x_min)


def log_normal_from(x, x_min, mu, sigma):
    law = stats.norm(mu, sigma)
    return np.exp(law.logsf(np.log(x - 0.5)) - law.logsf(np.log(x_min - 0.5)))


def log_likelihoods(law, tail, *parameters):
    return np.log(law(tail, tail.min(), *parameters) - law(tail + 1, tail.min(), *parameters))


def best_alpha(tail):
    def loss(alpha):
        return alpha * np.log(tail).mean() + np.log(special.zeta(alpha, tail.min()))

    return optimize.minimize_scalar(loss, bounds=(1.01, 100), options={"xatol": 1e-9}).x


def best_log_normal(tail):
    def loss(point):
        with np.errstate(divide="ignore"):  # the search tries points far from the data
            return -log_likelihoods(log_normal_from, tail, point[0], abs(point[1])).sum()

    start = [np.log(tail).mean(), np.log(tail).std()]
    return optimize.minimize(loss, start, method="Nelder-Mead", options={"xatol": 1e-6}).x


def distance(law, tail, *parameters):
    every = np.arange(tail.min(), tail.max() + 2)
    observed = (tail >= every[:, None]).mean(1)
    return np.abs(law(every, tail.min(), *parameters) - observed).max()


@pytest.mark.parametrize("name", SAMPLES)
def test_the_power_law_equals_a_search_with_scipy(name):
    degrees = SAMPLES[name](np.random.default_rng(1), 800)
    tails = [degrees[degrees >= x] for x in np.unique(degrees[degrees > 0])]
    tails = [tail for tail in tails if len(tail) >= 50 and len(set(tail)) >= 5]
    tail = min(tails, key=lambda tail: distance(power_law_from, tail, best_alpha(tail)))
    fit = fit_tail(degrees, seed=0, bootstraps=0).power_law
    assert (fit.x_min, fit.n_tail, fit.p_value) == (tail.min(), len(tail), None)
    assert fit.parameters == pytest.approx({"alpha": best_alpha(tail)}, rel=1e-5)
    assert fit.ks_distance == pytest.approx(distance(power_law_from, tail, best_alpha(tail)), 1e-3)


@pytest.mark.parametrize("name", ["geometric", "log-normal", "narrow", "broad"])
def test_the_log_normal_and_vuongs_ratio_equal_scipys(name):
    degrees = SAMPLES[name](np.random.default_rng(2), 3000)
    found = fit_tail(degrees, seed=0, bootstraps=0, min_tail=400)
    fit, tail = found.log_normal, degrees[degrees >= found.log_normal.x_min]
    best = best_log_normal(tail)
    assert fit.parameters == pytest.approx({"mu": best[0], "sigma": best[1]}, rel=1e-3)
    assert fit.ks_distance == pytest.approx(distance(log_normal_from, tail, *best), abs=1e-4)

    tail = degrees[degrees >= found.power_law.x_min]
    ratios = log_likelihoods(power_law_from, tail, best_alpha(tail))
    ratios -= log_likelihoods(log_normal_from, tail, *best_log_normal(tail))
    z = ratios.mean() / ratios.std() * sqrt(len(tail))
    assert found.comparison.log_likelihood_ratio == pytest.approx(ratios.sum(), abs=1e-3)
    assert found.comparison.z == pytest.approx(z, rel=2e-3)
    assert found.comparison.p_value == pytest.approx(2 * stats.norm.sf(abs(z)), rel=0.05)


def test_a_power_law_above_another_body_is_found_among_a_million_nodes():
    rng, x = np.random.default_rng(3), np.arange(20, 10**6)
    tail = rng.choice(x, 100_000, p=x**-3.0 / (x**-3.0).sum())
    fit = fit_tail(np.r_[rng.integers(0, 20, 900_000), tail], seed=0, bootstraps=0).power_law
    assert 20 <= fit.x_min < 40
    assert abs(fit.parameters["alpha"] - 3) < 4 * 2 / sqrt(fit.n_tail)


def test_curves_are_shares_of_the_nodes_with_ties_and_the_result_is_json():
    degrees = np.r_[np.zeros(500, int), SAMPLES["geometric"](np.random.default_rng(4), 2000)]
    found = fit_tail(degrees, seed=0, bootstraps=5)
    assert found == fit_tail(degrees, seed=0, bootstraps=5)
    assert found.n_positive == 2000
    assert found.empirical.shares == [(degrees >= x).sum() / 2000 for x in found.empirical.degrees]
    for fit, law in (found.power_law, power_law_from), (found.log_normal, log_normal_from):
        x = np.array(fit.curve.degrees)
        assert (x[0], x[-1], fit.bootstraps) == (fit.x_min, degrees.max(), 5)
        expected = law(x, fit.x_min, *fit.parameters.values()) * fit.n_tail / 2000
        assert fit.curve.shares == pytest.approx(expected, rel=1e-8)
    saved = json.loads(json.dumps(found.as_json(), allow_nan=False))
    assert saved["power_law"]["p_value"] == found.power_law.p_value


@pytest.mark.parametrize("degrees", [[], [0] * 99, [3] * 99, [0, 1, 2, 3, 4] * 99, range(50)])
def test_too_little_to_fit_gives_none(degrees):
    assert fit_tail(np.array(degrees, int), seed=0) is None


@pytest.mark.parametrize(
    "degrees",
    [
        [1] * 10**6 + [2, 3, 4, 5],
        [1000] * 10**5 + [1001, 1002, 1003, 1004],
        [3, 4, 5, 6] * 1000 + [10**6],
        [1, 2, 3, 4] + [5000] * 5000,
        [1, 10, 100, 1000, 10**6] * 20,
    ],
)
def test_lopsided_degrees_give_finite_figures(degrees):
    found = fit_tail(np.array(degrees), seed=0, bootstraps=3)
    json.dumps(found.as_json(), allow_nan=False)
    assert found.power_law.parameters["alpha"] > 1
    assert 0 <= found.log_normal.ks_distance <= 1


def test_a_log_normal_that_has_become_a_power_law_is_not_told_from_one():
    """Here the two fits all but coincide, and Vuong's z alone would call that decisive."""
    degrees = np.r_[100 * np.linspace(1, 0, 5000, endpoint=False) ** -0.2, [3000] * 10].astype(int)
    comparison = fit_tail(degrees, seed=0, bootstraps=0).comparison
    assert comparison.p_value < 0.1
    assert comparison.favours == "neither"


def fits(name, repeats, **options):
    rng = np.random.default_rng(5)
    samples = (SAMPLES[name](rng, 1000) for _ in range(repeats))
    return [fit_tail(x, seed=seed, bootstraps=19, **options) for seed, x in enumerate(samples)]


def assert_rate(events, rate):
    assert abs(np.mean(events) - rate) <= 3 * sqrt(rate * (1 - rate) / len(events))


# The rates are those of docs/degree-tails.md, which were measured on other samples.
@pytest.mark.parametrize(
    ("name", "law", "rejected"),
    [("power law", "power_law", 0.07), ("log-normal", "log_normal", 0.06)],
)
def test_a_true_law_is_rarely_rejected(name, law, rejected):
    p_values = np.array([getattr(fit, law).p_value for fit in fits(name, 120)])
    assert_rate(p_values <= 0.1, rejected)
    assert_rate(p_values <= 0.5, {"power_law": 0.49, "log_normal": 0.44}[law])


def test_geometric_samples_are_rejected_at_the_documented_rates():
    assert_rate([fit.power_law.p_value <= 0.1 for fit in fits("geometric", 80)], 0.37)
    long_tailed = fits("geometric", 40, min_tail=300)
    assert_rate([fit.power_law.p_value <= 0.1 for fit in long_tailed], 0.96)
    assert np.mean([fit.comparison.favours == "log_normal" for fit in long_tailed]) > 0.9
