"""The verdict on made-up traces: each fault alone must prevent `converged`."""

from dataclasses import replace

import numpy as np
import pytest

from pipeline.chains.schedule import Schedule, Stage
from pipeline.chains.trace import Trace
from pipeline.config.estimation import EstimationSettings
from pipeline.preprocess.model.start import Start
from pipeline.reduce.draws import Draws
from pipeline.reduce.losses import with_losses
from pipeline.reduce.planner import decide

SPREAD, WARM_UP, DRAWS = np.array([10.0, 2.0]), 40, 2000
WHOLE = EstimationSettings(folds=1)


def decision(spoil=lambda trace: None, chains=4, **changes):
    ones = np.ones(2)
    start = Start(ones, ones > 0, ones, ones, np.diag(SPREAD**2), ones, np.zeros((0, 2)), 1000, 0)
    sizes = {"update_interval": 1000, "updates_per_draw": 1}
    stages = [
        Stage(phase="equilibrium", draws=WARM_UP, **sizes),
        Stage(phase="free", draws=DRAWS, theta=[1.0, 1.0], max_deviation=[500.0, 100.0], **sizes),
    ]
    rows = np.zeros((chains, WARM_UP + DRAWS, Trace.width(2)))
    Trace(rows, 2).theta[:] = 1.0
    Trace(rows, 2).dz[:] = (
        np.random.default_rng(1).normal(size=(chains, WARM_UP + DRAWS, 2)) * SPREAD
    )
    spoil(Trace(rows[:, WARM_UP:], 2))
    drawn = Draws(
        ["A", "B"],
        start,
        EstimationSettings(),
        Schedule(stages=stages, state="free"),
        dict(enumerate(rows)),
        {},
    )
    return decide(replace(drawn, **changes))


@pytest.mark.parametrize("chains", [1, 16])
def test_the_fisher_term_enters_once_however_many_chains(chains):
    result = decision(chains=chains)
    assert (result.fit.verdict, result.schedule) == ("converged", None)
    assert np.sqrt(result.fit.covariance.diagonal()) == pytest.approx(1 / SPREAD, rel=0.06)


def drift(trace):
    trace.dz[..., 1] += np.linspace(-1, 1, DRAWS)


def disagree(trace):
    trace.dz[..., 0] += np.array([-6, 6, -6, 6])[:, None]


def miss(trace):
    trace.dz[..., 1] += 0.5


def barely_move(trace):
    trace.extra("untouched")[:] = trace.extra("observed_left")[:] = 0.6


def still_forget(trace):
    trace.extra("observed_left")[:] = np.linspace(0.5, 0.3, DRAWS)


def escape(trace):
    trace.dz[2, 100, 1] = 150
    trace.extra("escaped")[2, 100:] = 1


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (drift, "estimates of B are still drifting"),
        (disagree, "disagree on A"),
        (miss, "miss the observed B"),
        (barely_move, "hold 60% of its arcs"),
        (still_forget, "not forgotten the observed network: they hold 31% of its arcs"),
        (escape, "ran away from the observed B"),
    ],
)
def test_a_fault_is_named_and_more_is_planned(spoil, reason):
    result = decision(spoil)
    assert result.fit.verdict == "not_converged"
    assert reason in " ".join(result.fit.reasons)
    assert result.schedule.draws > WARM_UP + DRAWS


@pytest.mark.parametrize("spoil", [lambda trace: None, barely_move])
def test_when_most_chains_diverged_the_folds_follow_whatever_the_survivor_says(spoil):
    result = decision(spoil, chains=1, most_diverged=True)
    assert result.needs_pseudolikelihood
    assert result.fit.reasons[0].endswith("most chains on the whole network diverged.")


def test_a_newton_step_goes_against_the_miss():
    assert decision(miss).schedule.stages[-1].theta == pytest.approx([1, 1 - 0.5 / 4], abs=0.02)


def test_a_chain_with_a_singular_covariance_is_left_out_and_named():
    def freeze(trace):
        trace.dz[1, :, 0] = 30

    fit = with_losses(decision(freeze).fit, 4, {}, {})
    assert fit.window.chains == [0, 2, 3]
    assert "Chain 2 was left out" in fit.warnings[0]


@pytest.mark.parametrize(("trend", "verdict"), [(0.0, "equilibrium"), (1.0, "not_converged")])
def test_a_wide_bound_does_not_excuse_a_trend(trend, verdict):
    ones, rng = np.ones(2), np.random.default_rng(1)
    start = Start(ones, ones > 0, ones, ones, np.diag(SPREAD**2) * 100, ones, ones, 10**7, 0)
    rows = np.zeros((2, DRAWS, Trace.width(2)))
    Trace(rows, 2).dz[:] = rng.normal(size=(2, DRAWS, 2))  # so the bound on each error is 1
    Trace(rows, 2).theta[:] = 1 + rng.normal(0, 0.01, (2, DRAWS, 2))
    Trace(rows, 2).theta[..., 1] += np.linspace(0, trend, DRAWS)
    schedule = Schedule(
        stages=[Stage(phase="equilibrium", draws=DRAWS, update_interval=1000, updates_per_draw=1)]
    )
    drawn = Draws(["A", "B"], start, WHOLE, schedule, dict(enumerate(rows)), {})
    assert decide(drawn).fit.verdict == verdict


@pytest.mark.parametrize("max_sweeps", [None, 100_000])
def test_a_controller_that_goes_on_drifting_ends_the_run_unless_more_is_asked(max_sweeps):
    ones = np.ones(2)
    start = Start(ones, ones > 0, ones, ones, np.diag(SPREAD**2), ones, ones, 20_000, 0)
    rows = np.zeros((4, DRAWS, Trace.width(2)))
    Trace(rows, 2).theta[:] = np.random.default_rng(1).normal(0, 0.1, (4, DRAWS, 2))
    Trace(rows, 2).theta[..., 0] += np.linspace(0, 2, DRAWS)
    schedule = Schedule(
        stages=[Stage(phase="equilibrium", draws=DRAWS, update_interval=1000, updates_per_draw=20)]
    )
    settings = EstimationSettings(max_sweeps=max_sweeps, folds=1)
    drawn = Draws(["A", "B"], start, settings, schedule, dict(enumerate(rows)), {})
    result = decide(drawn)
    assert result.fit.verdict == "not_converged"
    assert "A are still drifting" in result.fit.reasons[0]
    assert (result.schedule is None) == (max_sweeps is None)
    by_default = decide(replace(drawn, settings=EstimationSettings(max_sweeps=max_sweeps)))
    assert bool(by_default.needs_pseudolikelihood) == (max_sweeps is None)
    told_apart = "(in that attempt, the estimates of A are still drifting)."
    assert by_default.fit.reasons[0].endswith(told_apart) == (max_sweeps is None)


def test_costly_chains_that_stay_far_apart_are_held_and_then_given_up():
    ones = np.ones(2)
    start = Start(ones, ones > 0, ones, ones, np.diag(SPREAD**2), ones, ones, 20_000, 0)
    rows = np.zeros((4, WARM_UP + DRAWS, Trace.width(2)))
    Trace(rows, 2).dz[:] = np.random.default_rng(1).normal(size=(4, WARM_UP + DRAWS, 2)) * SPREAD
    Trace(rows, 2).dz[..., 0] += np.array([-20, 20, -20, 20])[:, None]

    def after(phase):
        sizes = {"update_interval": 1000, "updates_per_draw": 20, "theta": [1.0, 1.0]}
        stages = [
            Stage(phase="equilibrium", draws=WARM_UP, **sizes),
            Stage(phase=phase, draws=DRAWS, **sizes),
        ]
        chains = dict(enumerate(rows))
        return decide(
            Draws(["A", "B"], start, WHOLE, Schedule(stages=stages, state=phase), chains, {})
        )

    assert after("free").schedule.stages[-1].phase == "held"
    end = after("held")
    assert (end.fit.verdict, end.schedule) == ("not_converged", None)
    assert "disagree on A" in end.fit.reasons[0]
    assert end.fit.pooled.r_hat[0] > 1.5
    assert end.fit.pooled.error == pytest.approx([1, 1], abs=0.05)  # the controller had θ at 0


def test_a_rough_large_fit_measures_its_standard_errors_first_and_is_then_lengthened():
    ones = np.ones(2)
    start = Start(ones, ones > 0, ones, ones, np.diag(SPREAD**2), ones, np.zeros((0, 2)), 4000, 0)
    schedule = Schedule(
        stages=[Stage(phase="equilibrium", draws=400, update_interval=1000, updates_per_draw=1)]
    )
    rows, rng = np.zeros((2, 400, Trace.width(2))), np.random.default_rng(1)
    Trace(rows, 2).theta[:] = rng.normal(size=(2, 400, 2)) * 20 / SPREAD
    Trace(rows, 2).dz[:] = rng.normal(size=(2, 400, 2)) * SPREAD
    settings = EstimationSettings(route="response")
    drawn = Draws(["A", "B"], start, settings, schedule, dict(enumerate(rows)), {})
    first = decide(drawn).schedule
    assert (first.draws, len(first.side_runs)) == (400, 4)
    second = decide(replace(drawn, schedule=first))
    assert second.schedule.draws > 400
    assert "Monte Carlo error of A and B" in second.fit.reasons[0]
