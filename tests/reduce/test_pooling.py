"""Batch means and pooling, on autoregressive series whose error is known."""

import numpy as np
import pytest
from scipy.signal import lfilter

from pipeline.matrices import degenerate_terms, inverse
from pipeline.reduce.pooling import pool

RHO = 0.8
CORRELATION_TIME = (1 + RHO) / (1 - RHO)


def series(chains, draws, terms=2, seed=0):
    noise = np.random.default_rng(seed).normal(size=(chains, draws + 100, terms))
    return lfilter([np.sqrt(1 - RHO**2)], [1, -RHO], noise, axis=1)[:, 100:]


@pytest.mark.parametrize("chains", [1, 4, 32])
def test_the_error_is_that_of_the_closed_form_and_of_repeated_runs(chains):
    runs = [pool(series(chains, 12_800 // chains, seed=seed)) for seed in range(150)]
    exact = np.sqrt(CORRELATION_TIME / 12_800)
    assert np.mean([run.error for run in runs]) == pytest.approx(exact, rel=0.08)
    # 300 scores: their standard deviation is known to 4%.
    assert np.std([run.mean / run.error for run in runs]) == pytest.approx(1, abs=0.16)
    assert np.mean([run.drifting(0.0).any() for run in runs]) < 0.04
    assert np.mean([run.widened.any() for run in runs]) < 0.08


def test_correlation_between_terms_is_kept():
    pooled = pool(series(4, 20_000) @ np.array([[1, 0.8], [0, 0.6]]))
    assert pooled.covariance[0, 1] / pooled.error.prod() == pytest.approx(0.8, abs=0.12)


def test_chains_weigh_by_their_precision_shrunk_towards_equal():
    """Each chain is the same series at its own scale, so the variances' ratios are exact."""
    noise, scales = series(1, 20_000), np.array([1.0, 2.0, 4.0, 8.0])
    draws = (noise - noise.mean(axis=1)) * scales[:, None, None]
    weights = 1 / (0.25 * scales**2 + 0.75 * (scales**2).mean())
    for chain, weight in enumerate(weights / weights.sum()):
        shifted = draws + 1e-6 * (np.arange(4) == chain)[:, None, None]
        assert pool(shifted).mean / 1e-6 == pytest.approx([weight, weight], rel=1e-3)


def test_a_stuck_chain_does_not_take_all_the_weight():
    draws = series(4, 5000)
    draws[0] = 1 + 1e-9 * draws[0]
    pooled = pool(draws)
    # Its variance counts as 9/16 of another chain's, and theirs as 13/16.
    assert pooled.mean == pytest.approx([13 / 40] * 2, abs=0.04)
    assert pooled.widened.all()
    assert (pooled.error > 0.2).all()
    assert (pooled.r_hat > 1.1).all()


def test_drift_is_found_and_counted_in_the_error():
    steady = series(4, 5000)
    drifting = steady + np.linspace(0, 1, 5000)[:, None] * [1, 0]
    pooled = pool(drifting)
    assert pooled.drifting(0.0).tolist() == [True, False]
    assert pooled.drift[0] == pytest.approx(0.5, abs=4 * pooled.drift_error[0])
    assert pooled.error[0] > 10 * pool(steady).error[0]


def test_inverses_and_singularity_do_not_depend_on_units():
    units = np.array([1e-9, 1, 1e12])
    correlation = np.array([[1, 0.5, 0.2], [0.5, 1, 0.1], [0.2, 0.1, 1]])
    scaled = inverse(correlation * np.outer(units, units)) * np.outer(units, units)
    assert scaled == pytest.approx(np.linalg.inv(correlation))
    assert not degenerate_terms(correlation * np.outer(units, units)).any()
    twins = np.array([[1.0, 0, 1], [0, 1, 0], [1, 0, 1]]) * np.outer(units, units)
    assert degenerate_terms(twins).tolist() == [True, False, True]
