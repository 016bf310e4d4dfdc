"""A simulation's chains: their lengths, checkpoints and reasons to stop."""

import json
import shutil
from itertools import pairwise

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import pipeline
from pipeline.chains.checkpoints import Checkpoint, InFiles
from pipeline.cli import main
from pipeline.config.load import load_config
from pipeline.store.simulation_state import ChainState
from pipeline.workflows.simulate.design import from_config
from pipeline.workflows.simulate.draw import Lengths, Simulator
from pipeline.workflows.simulate.likeness import Observed, correlation_warning
from tests.networks import random_arcs, write_model

N = 30
PAIRS = N * (N - 1)


def call(*arguments):
    return main([str(argument) for argument in arguments])


def design_of(folder, terms, theta, **keys):
    model = write_model(folder, terms, N, simulate={"theta": theta} | keys)
    return from_config(load_config(model))[0].design


def take(simulator, count):
    networks = filter(None, simulator.run())
    return [next(networks) for _ in range(count)]


def test_the_networks_of_one_chain_are_independent_draws_from_the_model(tmp_path):
    drawn = take(Simulator.fresh(design_of(tmp_path, ["Arc"], [-2.0]), Lengths(), 1), 400)
    ties, p = np.array([len(one.arcs) for one in drawn]), expit(-2.0)
    sd = np.sqrt(PAIRS * p * (1 - p))
    assert ties.mean() == pytest.approx(PAIRS * p, abs=4 * sd / 20)
    assert ties.std() == pytest.approx(sd, rel=4 / np.sqrt(800))
    keys = [set((one.arcs @ [N, 1]).tolist()) for one in drawn]
    shared = np.mean([len(a & b) for a, b in pairwise(keys)])
    assert shared == pytest.approx(PAIRS * p**2, abs=4 * np.sqrt(PAIRS) * p / 20)
    assert drawn[-1].proposals < drawn[0].proposals / 50


@pytest.mark.parametrize("lengths", [Lengths(), Lengths(130_007, 2_345)])
def test_a_chain_that_is_saved_and_restored_draws_the_same(tmp_path, lengths):
    design = design_of(tmp_path, ["Arc", "Reciprocity"], [-2.5, 1.0])
    expected = take(Simulator.fresh(design, lengths, 1), 3)
    store, found = InFiles(tmp_path / "design.npz", tmp_path), []
    simulator, phases = Simulator.fresh(design, lengths, 1), set()
    while len(found) < 3:
        found += filter(None, [next(simulator.run())])
        phases.add(simulator.place.phase)
        simulator.save(store, Checkpoint("chain1", 0))
        simulator = Simulator.restored(design, lengths, store, Checkpoint("chain1", 0))
    assert [one.arcs.tolist() for one in found] == [one.arcs.tolist() for one in expected]
    assert ("pilot" in phases) == (lengths.interval is None)
    if lengths.interval:
        assert [one.proposals for one in found] == [130_007, 2_345, 2_345]


@pytest.mark.parametrize(("start", "ties"), [("empty", 0), ("observed", len(random_arcs(N)))])
def test_one_proposal_leaves_the_start_nearly_as_it_was(tmp_path, start, ties):
    design = design_of(tmp_path, ["Arc"], {"Arc": -2.0}, start=start)
    (drawn,) = take(Simulator.fresh(design, Lengths(1), 1), 1)
    assert abs(len(drawn.arcs) - ties) <= 1
    assert not drawn.stationary


def test_far_means_far_in_share_and_beyond_chance():
    def differences(ties, mean, sd):
        chain = ChainState(ties=ties, mean=[mean], sd=[sd])
        return Observed(19_022, {0: 40.0}).differences(chain, ["triangle"])

    assert differences(469, 40, 1) == "469 ties for the observed 19,022"
    assert differences(15_000, 400, 30) == "triangle at 400 for the observed 40"
    assert not differences(15_000, 400, 100)


def test_correlated_networks_are_told_from_independent_ones():
    noise = np.random.default_rng(1).normal(size=(201, 2))
    assert not correlation_warning([noise[:100], noise[100:]], ["a", "b"])
    smoothed = np.c_[noise[1:, 0], noise[1:, 1] + noise[:-1, 1]]
    assert "b correlates 0." in correlation_warning([smoothed], ["a", "b"])


def test_time_runs_out_and_the_same_command_goes_on_to_the_same_networks(tmp_path, capsys):
    keys = {"theta": [-2.0], "networks": 2, "burn_in": 600_000, "interval": 5000}
    model = write_model(tmp_path, ["Arc"], N, simulate=keys | {"format": "pajek"})
    whole, cut = tmp_path / "whole", tmp_path / "cut"
    assert call("simulate", model, "--out", whole) == 0
    assert call("simulate", model, "--out", cut, "--set", "simulate.max_time=0.001") == 3
    assert "max_time ran out after 0 networks" in capsys.readouterr().err
    assert call("status", cut) == 0
    assert "stopped before its end" in capsys.readouterr().out
    assert call("simulate", model, "--out", cut, "--set", "simulate.networks=1") == 0
    assert call("simulate", model, "--out", cut) == 0
    capsys.readouterr()
    assert call("status", cut, "--json") == 0
    status = json.loads(capsys.readouterr().out)
    assert (status["stage"], status["networks"], status["proposals"]) == ("finished", 2, 605_000)
    assert len(list(cut.glob("work/simulate/*/chain*.npz"))) == 1
    name = "networks/network_2.net"
    assert (cut / name).read_text() == (whole / name).read_text()
    graph = nx.read_pajek(cut / name)
    assert list(graph) == list(map(str, range(N)))
    assert graph.number_of_edges() == pd.read_csv(cut / "statistics.csv").Arc[1]


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    ties = pd.DataFrame(random_arcs(60, 4), columns=["source", "target"])
    return pipeline.fit(ties, ["Arc"], out=tmp_path_factory.mktemp("fit"))


def test_changed_parameters_are_simulated(fitted):
    lengths = {"simulate": {"burn_in": 100_000, "interval": 20_000}}
    ties = fitted.simulate(20, theta={"Arc": -1.0}, settings=lengths).statistics.Arc
    p = expit(-1.0)
    assert ties.mean() == pytest.approx(3540 * p, abs=4 * np.sqrt(3540 * p * (1 - p) / 20))
    with pytest.raises(pipeline.InputError, match="Did you mean 'Arc'"):
        fitted.simulate(theta={"Ark": 0})


@pytest.mark.parametrize(
    ("estimate", "status", "reason"), [(-6.0, 3, "A chain ended far"), (6.0, 2, "A chain ran away")]
)
def test_a_fit_that_cannot_make_its_network_stops(
    fitted, tmp_path, capsys, estimate, status, reason
):
    run = shutil.copytree(fitted.folder, tmp_path / "run")
    result = json.loads((run / "result.json").read_text())
    result["estimates"][0]["estimate"] = estimate
    (run / "result.json").write_text(json.dumps(result))
    assert call("simulate", run, "--set", "simulate.chains=1") == status
    assert reason in capsys.readouterr().err
    assert call("status", run) == 0
    assert reason in capsys.readouterr().out
    assert call("simulate", run, "--set", "simulate.chains=1", "simulate.allow_far=true") == 0
    assert "A chain ended far" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("sweeps", "ties", "is_far"),
    [(120, 2500, True), (20, 2500, False), (120, 1500, False), (120, 300, False)],
)
def test_a_chain_that_stays_over_twice_the_ties_need_not_end_its_burn_in(sweeps, ties, is_far):
    found = Observed(1000, {0: 1000.0}).differences(ChainState(sweeps=sweeps, ties=ties), ["Arc"])
    assert found == "2,500 ties for the observed 1,000" * is_far
