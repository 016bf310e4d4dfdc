"""Sampled summaries against the exact ones of the same network."""

from math import sqrt

import numpy as np
import pytest
from scipy import stats

from ergm_kernels.summaries import geodesics, summarise
from ergm_kernels.summaries.intervals import Draws, estimate

REPEATS = 400


def uneven_network(kind):
    """Hubs, isolates, a loose pair and a long thin tail, so that many bins are rare or skewed."""
    rng = np.random.default_rng(3)
    n, first = 320, 100 if kind == "two-mode" else 0
    weights = rng.pareto(2, 290) + 0.3
    arcs = rng.choice(290, (1500, 2), p=weights / weights.sum())
    if first:
        arcs = arcs[(arcs[:, 0] < first) & (arcs[:, 1] >= first)]
    else:
        tail = np.column_stack([np.arange(289, 297), np.arange(290, 298)])
        arcs = np.vstack([arcs, tail, [[300, 301]]])
    arcs = np.unique(arcs if kind == "directed" else np.sort(arcs), axis=0)
    return (n, arcs), {"directed": kind == "directed", "n_first_mode": first}


@pytest.mark.parametrize("kind", ["directed", "undirected", "two-mode"])
@pytest.mark.parametrize("draws", [40, 500])
def test_estimates_are_unbiased_and_their_intervals_cover(kind, draws):
    network, options = uneven_network(kind)
    exact = summarise(*network, **options).distributions
    runs = [summarise(*network, **options, seed=seed, draws=draws) for seed in range(REPEATS)]
    assert set(runs[0].sampled) == {name for name in exact if "dyadwise" in name or "geo" in name}

    misses, common_bins = [], 0
    for name, counts in exact.items():
        for key, truth in counts.items():
            values = np.array([run.distributions[name].get(key, 0) for run in runs])
            stated = [run.sampled[name][key] for run in runs if key in run.sampled.get(name, {})]
            if not stated:
                assert name in runs[0].sampled or (values == truth).all()
                assert set(values) <= {0, truth}
                continue
            error, lower, upper = np.array(stated).T
            missed = np.sum((truth < lower) | (truth > upper)) / REPEATS
            assert missed <= 0.05 + 3 * sqrt(0.05 * 0.95 / REPEATS), (name, key)
            if len(stated) == REPEATS and values.std() < 0.25 * truth:
                common_bins += 1
                misses.append(missed)
                assert abs(values.mean() - truth) < 4 * values.std() / sqrt(REPEATS), (name, key)
                ratio = sqrt(np.mean(error**2)) / values.std()
                assert abs(ratio - 1) < 4 / sqrt(2 * REPEATS), (name, key)
    assert common_bins >= 3
    assert 0.003 < np.mean(misses) <= 0.05  # nor are they so wide that they never miss


@pytest.mark.parametrize("hits", [0, 1, 7, 49, 50])
def test_draws_of_zero_or_one_get_clopper_and_pearsons_interval(hits):
    draws = Draws(50, *np.array([[hits], [hits], [hits == 50], [hits > 0]], float))
    found = estimate(draws, 1, 1)
    expected = stats.binomtest(hits, 50).proportion_ci(method="exact")
    assert (found.lower[0], found.upper[0]) == pytest.approx(tuple(expected), abs=1e-9)


@pytest.mark.parametrize("rare", [0.002, 0.01, 0.03, 0.1])
@pytest.mark.parametrize("outlier", [0, 1])
def test_intervals_cover_when_rare_draws_move_the_mean(rare, outlier):
    rng, n, repeats = np.random.default_rng(0), 100, 4000
    x = np.where(rng.random((n, repeats)) < rare, outlier, rng.uniform(0.49, 0.51, (n, repeats)))
    found = estimate(Draws(n, x.sum(0), (x**2).sum(0), x.min(0), x.max(0)), 1, 1)
    truth = rare * outlier + (1 - rare) * 0.5
    assert np.mean((found.lower <= truth) & (truth <= found.upper)) >= 0.95


def test_the_sample_depends_on_the_seed_and_not_on_the_order_of_arcs():
    (n, arcs), options = uneven_network("directed")
    found = summarise(n, arcs, **options, seed=1, draws=100)
    assert summarise(n, arcs[::-1], **options, seed=1, draws=100) == found
    assert summarise(n, arcs, **options, seed=2, draws=100) != found


def test_distances_are_sampled_beyond_the_budget_unless_the_sample_would_be_everyone(monkeypatch):
    network, options = uneven_network("undirected")
    monkeypatch.setattr(geodesics, "EXACT_STEPS", 1000)
    assert summarise(*network, **options).sampled == {}
    monkeypatch.setattr(geodesics, "FEWEST_SOURCES", 64)
    assert set(summarise(*network, **options).sampled) == {"geodesic_distance"}


def test_forced_sampling_of_an_empty_network_is_exact():
    empty = np.empty((0, 2), np.int32)
    assert summarise(5, empty, directed=True, draws=10) == summarise(5, empty, directed=True)
