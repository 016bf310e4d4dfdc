"""Fits to given statistics, with no network: against statnet, closed forms and simulation."""

from functools import partial

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.special import logit

import pipeline
from ergm_kernels.counting.statistics import statistics
from pipeline.chains.runner import Runner
from pipeline.chains.schedule import Stage
from pipeline.config.load import load_config
from pipeline.errors import InputError
from pipeline.preprocess.graph import preparation_task
from pipeline.preprocess.read import read_for_targets
from pipeline.store.identity import model_identity
from pipeline.workflows.fit.rounds import fit_in_memory
from pipeline.workflows.reporter import Reporter
from pipeline.workflows.simulate.job import simulate
from tests.fits import problem_of
from tests.statnet.models import ANSWERS, STATNET, all_pairs, model_file

NODES = pd.read_csv(STATNET / "undirected" / "nodes.csv")


def prepare(folder, terms, targets, *changes, name="undirected", source=None, **keys):
    keys = {"network": {"edges": None}} | keys
    changes = ["estimation.closed_form=false", *changes]
    config = load_config(model_file(folder, name, terms, target_stats=targets, **keys), changes)
    preparation = preparation_task(config, source and partial(source, config.network))
    preparation = preparation.compute(scheduler="sync")
    if isinstance(preparation.prepared, InputError):
        raise preparation.prepared
    return preparation, config


@pytest.mark.parametrize("name", ANSWERS)
def test_the_estimates_are_statnets(tmp_path, name):
    theirs = ANSWERS[name]["targets"]
    preparation, config = prepare(tmp_path, theirs["terms"], theirs["target_stats"], name=name)
    ours, _ = fit_in_memory(preparation.problem, config.estimation)
    assert ours.verdict == "converged"
    # Four Monte Carlo errors of the two together.
    assert (abs(ours.estimate - theirs["estimates"]) < 0.3 * np.array(theirs["se"])).all()
    assert ours.data_se == pytest.approx(theirs["se"], rel=0.15)


def test_targets_that_no_single_network_has_give_their_closed_form(tmp_path):
    targets = {"nodematch.team": 0.5, "edges": 30.5}
    preparation, config = prepare(tmp_path, 'edges + nodematch("team")', targets)
    ours, _ = fit_in_memory(preparation.problem, config.estimation)
    same = np.equal(*NODES["team"].to_numpy()[all_pairs("undirected").T - 1])
    across, within = logit(30 / (~same).sum()), logit(0.5 / same.sum())
    assert (abs(ours.estimate - [across, within - across]) < 4 * ours.pooled.error).all()


def test_a_chain_measures_from_the_targets_also_when_it_starts_again(tmp_path):
    preparation, config = prepare(tmp_path, "edges + concurrent", [40.5, 15.25])
    problem = preparation.problem
    runner = Runner.fresh(preparation.prepared, config.estimation.paper, problem.ties.graph, 1, 0)
    for _ in runner.run([Stage.of("free", 1, 500), Stage.of("free", 1, 500, restart=True)]):
        counted = statistics(runner.graph, problem.model)
        assert runner.chain.terms["dz"] == pytest.approx(counted - [40.5, 15.25])


@pytest.mark.parametrize(
    ("terms", "targets"),
    [
        ("edges + triangle", [100, 40]),  # which a clique would overshoot
        ("density + degree(0) + degrange(4)", [0.01, 0, 0]),
        ("meandeg + kstar(2)", [0.9, 70]),
    ],
)
def test_the_first_network_has_about_the_targets(tmp_path, terms, targets):
    preparation, _ = prepare(tmp_path, terms, targets)
    problem = preparation.problem
    assert statistics(preparation.graph, problem.model) == pytest.approx(targets, rel=0.03)
    assert (problem.fixed == -np.inf).tolist() == [target == 0 for target in targets]


def test_a_network_gives_only_its_nodes_and_its_frozen_ties(tmp_path):
    constraint = 'Dyads(~nodematch("team"))'
    preparation, _ = prepare(tmp_path, "edges", 200, constraints=constraint, network={})
    ours = preparation.problem.ties
    read = problem_of(model_file(tmp_path, "undirected", "edges", constraint))[0].ties
    assert len(ours.arcs) == 200
    assert np.array_equal(ours.arcs[~ours.movable], read.arcs[~read.movable])


def test_a_table_and_a_graph_with_no_ties_are_the_same_run_as_the_file(tmp_path):
    graph = nx.Graph()
    graph.add_nodes_from(NODES.set_index("id").to_dict("index").items())
    identities = []
    for source in (
        None,
        *(partial(read_for_targets, *one) for one in [(None, NODES), (graph, [])]),
    ):
        preparation, config = prepare(
            tmp_path, 'edges + nodematch("team")', [50, 30], source=source
        )
        identities.append(model_identity(config, preparation.problem))
    assert identities[0] == identities[1] == identities[2]


def test_networks_drawn_from_the_fit_have_the_targets_on_average(tmp_path):
    targets = pd.Series({"edges": 45.5, "concurrent": 12.5, "deg4+": 0})
    result = pipeline.fit(
        None,
        "edges + concurrent + degrange(4)",
        nodes=STATNET / "undirected" / "nodes.csv",
        directed=False,
        constraints='~blocks("flag", levels2=diag(TRUE, 2))',
        target_stats=targets,
        out=tmp_path / "run",
        quiet=True,
    )
    assert result.estimates["observed"].tolist() == targets.tolist()
    for text in (str(result), (tmp_path / "run" / "report.html").read_text()):
        assert "leave out any error in the targets" in text
    lengths = ("networks=100", "chains=1", "burn_in=100000", "interval=3000")
    changes = [f"simulate.{one}" for one in lengths]
    drawn = simulate(result.folder, tmp_path / "drawn", Reporter(), changes=changes)
    error = drawn.std() * np.hypot(0.1, 0.05)  # of the mean, and of the fit
    assert (abs(drawn.mean() - targets) <= 4 * error).all()
    flag = pd.read_csv(tmp_path / "drawn/networks/nodes.csv", index_col="id")["flag"]
    ties = pd.read_csv(tmp_path / "drawn/networks/network_1.csv")
    assert (flag[ties["source"]].to_numpy() != flag[ties["target"]].to_numpy()).all()
    for needs_ties in (result.gof, result.marginal_effects, partial(result.predict, [(1, 2)])):
        with pytest.raises(InputError, match="has no observed"):
            needs_ties()


@pytest.mark.parametrize(
    ("terms", "targets", "changes", "message"),
    [
        ('edges + nodematch("team")', [50, 60], [], r"nearest had edges 55 \(for 50\) and node"),
        ("edges + concurrent", [10, 40], [], r"nearest had .*concurrent [\d.]+ \(for 40\)"),
        ('edges + nodematch("team")', [50, 50], [], "targets lie at or near the edge"),
        ("edges", [8000], [], "between 0 and the 7,140 pairs"),
        ("edges + triangle", [50, -1], [], "never negative"),
        ("edges + triangle", [50], [], "has 1 value.*in this order: edges, triangle"),
        ("edges", {"edge": 5}, [], "names edge, which is not an estimated term. Did you mean"),
        ("edges", [np.nan], [], "finite"),
        ("edges + gwesp(0.5)", [50, 5], [], "fixed=TRUE"),
        ("edges", [50], ["estimation.method=mple"], "default method and no folds"),
        ("edges", [50], ["estimation.folds=4"], "default method and no folds"),
        ("edges", [50], ["constraints.fixed=degrees"], "needs an observed network"),
    ],
)
def test_what_cannot_be_fitted_is_refused(tmp_path, terms, targets, changes, message):
    with pytest.raises(InputError, match=message):
        prepare(tmp_path, terms, targets, *changes, constraints={})


@pytest.mark.parametrize("key", ["directed", "nodes"])
def test_the_nodes_and_the_direction_must_be_given(tmp_path, key):
    with pytest.raises(InputError, match=rf"set network\.{key}"):
        prepare(tmp_path, "edges", [50], network={"edges": None, key: None})
