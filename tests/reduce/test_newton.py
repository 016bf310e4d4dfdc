"""Draws that were made before a Newton step, on Poisson counts, whose moments are known."""

from dataclasses import replace

import numpy as np
import pytest

from pipeline.chains.schedule import Schedule, Stage
from pipeline.chains.trace import Trace
from pipeline.config.estimation import EstimationSettings
from pipeline.preprocess.model.start import Start
from pipeline.reduce import exact
from pipeline.reduce.draws import Draws
from pipeline.reduce.newton import read_step

OBSERVED = np.array([2.0, 50.0])  # the estimates are their logs


def drawn_at(*stages, seed=1, phases=("free",) * 3):
    """Four chains, for stages that each give θ's offset from the estimate, and a length."""
    ones, rng, planned, parts = np.ones(2), np.random.default_rng(seed), [], []
    start = Start(ones, ones > 0, ones, ones, np.diag(OBSERVED), ones, np.zeros((0, 2)), 1000, 0)
    for (offset, draws), phase in zip(stages, phases, strict=False):
        theta = np.log(OBSERVED) + offset
        planned.append(Stage.of(phase, draws, 1000, theta=theta.tolist()))
        parts.append(np.zeros((4, draws, Trace.width(2))))
        Trace(parts[-1], 2).theta[:] = theta
        Trace(parts[-1], 2).dz[:] = rng.poisson(np.exp(theta), (4, draws, 2)) - OBSERVED
    schedule, chains = Schedule(stages=planned, state="free"), dict(enumerate(np.hstack(parts)))
    return Draws(["A", "B"], start, EstimationSettings(folds=1), schedule, chains, {})


def test_reweighted_draws_give_the_moments_at_the_last_theta():
    newton = read_step(drawn_at(([0.3, 0], 40_000), ([0, 0], 1000)), 1)
    assert newton.draws == 41_000
    assert (abs(newton.fit.estimate - np.log(OBSERVED)) < 3 * newton.pooled.error).all()
    assert newton.pooled.error.max() < 0.003  # a first-order correction would be 0.03 off
    assert newton.fit.data_covariance.diagonal() == pytest.approx(1 / OBSERVED, rel=0.015)
    assert abs(newton.window.t_ratio).max() < 0.01


def test_their_monte_carlo_error_is_that_among_seeds():
    stages = ([-0.3, 0.05], 300), ([0, 0], 30)
    fits = [read_step(drawn_at(*stages, seed=seed), 1).fit for seed in range(100)]
    errors = [(fit.estimate - np.log(OBSERVED)) / fit.pooled.error for fit in fits]
    assert np.sqrt(np.mean(np.square(errors), axis=0)) == pytest.approx([1, 1], abs=0.2)


def test_only_near_stages_of_the_same_model_count():
    stages = ([0, 0.2], 400), ([0, 0.05], 200), ([0, 0], 100)
    drawn = drawn_at(*stages)
    assert read_step(drawn, 2).draws == 300
    assert read_step(drawn_at(*stages, phases=("held", "held", "free")), 2).draws == 100
    curved = replace(drawn, start=drawn.start._replace(curved=np.array([0])))
    assert read_step(curved, 2).draws == 100


def test_a_short_step_is_followed_by_a_short_stage():
    decision = exact.decide(drawn_at(([0, 0.02], 2000)))
    assert "miss the observed B" in decision.fit.reasons[0]
    assert decision.schedule.stages[-1].theta == pytest.approx(np.log(OBSERVED), abs=0.025)
    assert decision.schedule.stages[-1].draws < 700


def test_chains_that_leave_after_a_step_are_not_outvoted_by_the_draws_before_it():
    drawn = drawn_at(([0, 0.02], 2000), ([0, 0], 500))
    assert exact.decide(drawn).fit.verdict == "converged"
    for rows in drawn.chains.values():
        drawn.trace(rows).dz[2000:, 1] += 0.3 * np.sqrt(OBSERVED[1])
    assert exact.decide(drawn).fit.verdict == "not_converged"
