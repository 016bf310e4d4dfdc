"""The published algorithm: its update rules step by step, and its answers."""

import numpy as np
import pytest

from pipeline.chains.runner import Runner
from pipeline.chains.schedule import Stage
from pipeline.chains.trace import Trace
from pipeline.config.estimation import PaperSettings
from pipeline.preprocess.model.start import Prepared, find_start
from pipeline.reduce import planner
from tests.fits import dyad_closed_form, fit, problem_of
from tests.networks import random_arcs, write_model

ARCS = random_arcs(80)


@pytest.fixture
def model(tmp_path):
    return write_model(tmp_path, ["Arc", "Reciprocity"], 80, ARCS, estimation={"method": "paper"})


@pytest.mark.parametrize("update", ["original", "borisenko"])
@pytest.mark.parametrize("sampler", ["basic", "ifd", "tnt"])
def test_each_sampler_and_update_finds_the_closed_form(model, sampler, update):
    keys = {"sampler": sampler, "update": update, "sampler_steps": 100, "ee_steps": 400}
    changes = [f"estimation.paper.{key}={value}" for key, value in keys.items()]
    result = fit(model, "estimation.chains=2", *changes)
    estimate, se = dyad_closed_form(80, ARCS)
    assert result.verdict == "equilibrium"
    assert (abs(result.estimate - estimate) < se).all()
    assert result.data_se == pytest.approx(se, rel=0.15)


def test_the_published_standard_error_grows_with_the_run_and_ours_does_not(model):
    def run(steps):
        paper = f"estimation.paper={{sampler_steps=100, update='borisenko', ee_steps={steps}}}"
        return fit(model, "estimation.chains=1", paper)

    short, long = run(200), run(5000)
    assert (long.published_se > 1.8 * short.published_se).all()
    assert long.data_se == pytest.approx(short.data_se, rel=0.2)


def test_on_a_very_large_network_the_chains_go_on_only_until_they_give_bounds(model, monkeypatch):
    for limit in ("MOST_ARCS_EXACT", "MOST_ARCS_RESPONSE"):
        monkeypatch.setattr(planner, limit, 10)
    paper = "estimation.paper={sampler_steps=100, ee_steps=400}"
    brief = fit(model, paper, "estimation.tolerance=0.001")  # which no short chain could meet
    longer = fit(model, paper, "estimation.tolerance=0.001", "estimation.max_sweeps=100")
    assert (brief.verdict, brief.se_method) == ("equilibrium", "upper_bound")
    assert (brief.estimate == longer.estimate).all()
    assert (brief.data_se > dyad_closed_form(80, ARCS)[1]).all()
    assert brief.data_se == pytest.approx(longer.data_se, rel=0.3)
    assert (brief.data_se != longer.data_se).all()


def first_steps(model, paper, updates_per_draw=1):
    """Algorithm S, then EE with every update in the trace."""
    problem, _ = problem_of(model)
    start, moves, _ = find_start(problem, problem.ties.graph())
    runner = Runner.fresh(
        Prepared(problem.model, moves, problem.rules, start), paper, problem.ties.graph, 1, 0
    )
    stages = [
        Stage(
            phase="algorithm_s",
            draws=50,
            update_interval=1000,
            updates_per_draw=1,
            theta=[0.0, 0.0],
        ),
        Stage(phase="paper", draws=50, update_interval=1000, updates_per_draw=updates_per_draw),
    ]
    first = Trace(runner.advance(stages, 50)[0], 2)
    squares = runner.chain.terms["squared_gaps"].copy()
    return first, Trace(runner.advance(stages, 50)[0], 2), squares


def test_algorithm_s_never_changes_the_graph_and_steps_by_at_most_its_gain(model):
    first, _, _ = first_steps(model, PaperSettings())
    assert not first.dz.any()
    assert (first.extra("arcs") == len(ARCS)).all()
    assert abs(np.diff(first.theta, axis=0)).max() == pytest.approx(0.1)
    assert first.theta[-1, 0] < -2


def test_the_original_update_follows_its_formula(model):
    first, second, squares = first_steps(model, PaperSettings(aca_ee=1e-5))
    steps = np.diff(np.r_[first.theta[-1:], second.theta], axis=0)
    assert steps == pytest.approx(
        -np.sign(second.dz) * 1e-5 * 1000 / squares * second.dz**2, abs=1e-12
    )


def test_borisenkos_update_follows_its_formula(model):
    first, second, _ = first_steps(model, PaperSettings(update="borisenko"))
    theta = np.r_[first.theta[-1:], second.theta]
    expected = np.where(second.dz >= 0, -1, 1) * 0.001 * np.maximum(abs(theta[:-1]), 0.01)
    assert np.diff(theta, axis=0) == pytest.approx(expected)
