"""When the whole network is left for folds, on made-up traces."""

from dataclasses import replace

import numpy as np
import pytest

from pipeline.chains.schedule import Schedule
from pipeline.chains.trace import Trace
from pipeline.config.estimation import EstimationSettings
from pipeline.preprocess.model.start import Start
from pipeline.reduce import exact, giving_up, large
from pipeline.reduce.draws import Draws
from pipeline.reduce.planner import chain_count, decide, interim
from pipeline.workflows.fit.rounds import fit_in_memory
from tests.fits import fit, problem_of
from tests.networks import write_model


def run(n_arcs, trend, cost=5.0, has_partners=True, **keys):
    """Follow the planner, while θ of B moves by `trend` a sweep, for the first 200 sweeps.

    Returns the last decision, and the sweeps made by then.
    """
    ones, settings, rng = np.ones(2), EstimationSettings(**keys), np.random.default_rng(1)
    start = Start(ones, ones > 0, ones, ones, np.eye(2) * n_arcs, ones, ones, n_arcs, 0)
    start = start._replace(cost=cost, has_partners=has_partners)
    chains = dict.fromkeys(range(chain_count(settings, n_arcs)), np.empty((0, Trace.width(2))))
    drawn, sweeps = Draws(["A", "B"], start, settings, Schedule(), chains, {}), 0
    while (decision := decide(drawn)).schedule and not decision.needs_pseudolikelihood:
        stage = decision.schedule.stages[-1]
        if stage.phase != "equilibrium" or decision.schedule.side_runs or sweeps > 200:
            break
        sweeps = stage.draws * stage.interval / n_arcs
        rows = np.zeros((len(chains), stage.draws, Trace.width(2)))
        Trace(rows, 2).theta[:] = 1 + rng.normal(size=(len(chains), stage.draws, 2)) / np.sqrt(
            n_arcs
        )
        Trace(rows, 2).theta[..., 1] += np.linspace(0, trend * sweeps, stage.draws)
        Trace(rows, 2).dz[:] = rng.normal(size=(len(chains), stage.draws, 2))
        drawn = replace(drawn, schedule=decision.schedule, chains=dict(enumerate(rows)))
    return decision, sweeps, drawn


@pytest.mark.parametrize(("n_arcs", "most_sweeps"), [(20_000, 80), (95_000, 8), (800_000, 4)])
def test_estimates_that_move_far_end_a_costly_fit_early(n_arcs, most_sweeps):
    decision, sweeps, _ = run(n_arcs, trend=0.05, cost=6.0)
    assert decision.needs_pseudolikelihood
    assert "the estimates of B moved far" in decision.fit.reasons[0]
    assert sweeps <= most_sweeps


@pytest.mark.parametrize(
    "keys",
    [
        {"n_arcs": 3000},
        {"has_partners": False},
        {"folds": 1},
        {"max_sweeps": 10_000},
        {"route": "exact"},
    ],
    ids=str,
)
def test_some_fits_are_never_cut_short(keys):
    decision, sweeps, _ = run(**{"n_arcs": 95_000, "trend": 0.05} | keys)
    assert not decision.needs_pseudolikelihood
    assert sweeps > 200


@pytest.mark.parametrize(("n_arcs", "route"), [(95_000, exact), (800_000, large)])
def test_estimates_that_stay_reach_the_whole_first_stage(n_arcs, route):
    decision, _, drawn = run(n_arcs, trend=0.0, cost=6.0)
    assert not decision.needs_pseudolikelihood
    assert drawn.schedule.draws >= route.first_stage(drawn).draws


@pytest.mark.parametrize(
    ("n_arcs", "apart", "is_given_up"), [(6000, 3, True), (6000, 0, False), (1000, 3, False)]
)
def test_free_chains_with_cheap_sweeps_may_disagree_only_for_so_much_work(
    n_arcs, apart, is_given_up
):
    ones, rng = np.ones(2), np.random.default_rng(1)
    start = Start(ones, ones > 0, ones, ones, np.eye(2) * n_arcs, ones, ones, n_arcs, 0)
    start = start._replace(cost=2.5, has_partners=True)
    drawn = Draws(["A", "B"], start, EstimationSettings(), Schedule(), {}, {})
    first = exact.first_stage(drawn)
    schedule = Schedule(stages=[first, exact.free_stage(drawn, 2 * ones, 1300)], state="free")
    trace = Trace(np.zeros((4, schedule.draws, Trace.width(2))), 2)
    trace.theta[:] = 2 + rng.normal(size=trace.theta.shape) / n_arcs
    trace.dz[:] = rng.normal(0.2, size=trace.dz.shape)
    trace.dz[..., 1] += apart * np.array([[-1], [1], [-1], [1]])
    decision = decide(replace(drawn, schedule=schedule, chains=dict(enumerate(trace.rows))))
    assert decision.schedule
    assert bool(decision.needs_pseudolikelihood) == is_given_up


def free_trial(leaving, **keys):
    """Follow the planner through the first free chains, which `leaving` changes from draw 50 on.

    Returns the last decision, and the free draws made by then.
    """
    ones, rng, n_arcs = np.ones(2), np.random.default_rng(1), 30_000
    start = Start(ones, ones > 0, ones, ones, np.eye(2) * n_arcs, ones, ones, n_arcs, 0)
    start = start._replace(cost=8.0, has_partners=True)
    drawn = Draws(["A", "B"], start, EstimationSettings(**keys), Schedule(), {}, {})
    schedule, trace = (
        Schedule(stages=[exact.first_stage(drawn)]),
        Trace(np.zeros((4, 240, Trace.width(2))), 2),
    )
    trace.theta[:] = 2 + rng.normal(size=trace.theta.shape) / n_arcs
    trace.dz[:] = rng.normal(size=trace.dz.shape)
    leaving(Trace(trace.rows[:, schedule.draws + 50 :], 2))
    while True:
        chains = dict(enumerate(trace.rows[:, : schedule.draws]))
        decision = decide(replace(drawn, schedule=schedule, chains=chains))
        if schedule.draws == 240 or decision.needs_pseudolikelihood:
            return decision, schedule.stages[1].draws
        schedule = decision.schedule


def escape(trace):
    trace.extra("escaped")[2] = 1


def stay_apart(trace):
    trace.dz[..., 1] += 0.5 * np.array([[-1], [1], [-1], [1]])


def test_costly_free_chains_end_soon_after_one_escapes():
    decision, draws = free_trial(escape)
    assert "did not stay near the observed" in decision.fit.reasons[0]
    assert (draws, free_trial(escape, folds=1)[1]) == (80, 160)


def test_free_chains_that_only_disagree_get_their_whole_trial():
    assert free_trial(stay_apart)[1] == 160


def test_beyond_8_million_arcs_no_chain_runs_on_the_whole_network():
    decision, sweeps, drawn = run(8_000_001, trend=0.0)
    assert (decision.needs_pseudolikelihood.takes_every_tie, sweeps, drawn.chains) == (True, 0, {})
    assert run(8_000_001, trend=0.0, folds=1)[0].fit.verdict == "equilibrium"


@pytest.mark.parametrize("most", [6, 17, 40])
def test_chains_on_a_large_network_stop_at_max_sweeps(most):
    decision, sweeps, _ = run(29_849_474, trend=0.05, folds=1, max_sweeps=most)
    assert (decision.schedule, sweeps) == (None, pytest.approx(most, abs=0.02))


def test_stages_in_instalments_change_no_result(tmp_path, monkeypatch):
    model = write_model(tmp_path)
    at_once = fit(model, "estimation.folds=1")
    for name in ("_cannot_wait", "_may_be_cut_short", "_is_costly", "_moved"):
        monkeypatch.setattr(giving_up, name, lambda drawn: np.True_)
    monkeypatch.setattr(giving_up, "reason", lambda drawn, decision: None)
    assert np.array_equal(fit(model).covariance, at_once.covariance)


def test_an_abandoned_attempt_is_kept_and_counts_among_the_moving_terms(tmp_path, monkeypatch):
    monkeypatch.setattr(giving_up, "reason", lambda drawn, _: drawn.schedule.stages and "Given up.")
    rough = "estimation.tolerance=0.3", "estimation.max_t_ratio=0.3"
    problem, config = problem_of(write_model(tmp_path, ["Arc", "Reciprocity"]), *rough)
    found, drawn = fit_in_memory(problem, config.estimation)
    assert [(one.n_folds, one.verdict) for one in found.by_folds][1] == (1, "not_converged")
    assert (found.by_folds[0].n_folds, found.by_folds[-1].n_folds) == (None, 4)
    assert found.moving.tolist() == [False, False]

    for rows in drawn.chains.values():
        drawn.trace(rows).theta[:, 1] += 1.5
    for moved in (decide(drawn).fit, interim(drawn)):
        assert moved.by_folds[1].estimate - found.by_folds[1].estimate == pytest.approx([0, 1.5])
        assert moved.moving.tolist() == [False, True]
        assert "Reciprocity change with the number of folds" in moved.warnings[0]
