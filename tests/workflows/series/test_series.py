"""What follows the fit of a series, against the closed forms of independent pairs."""

import json
import signal

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

import pipeline
from pipeline.config.load import validate
from pipeline.workflows.simulate.job import simulate
from tests.cluster.toys import wait_until
from tests.networks import random_arcs
from tests.references import ROOT
from tests.runs import CHECKPOINT, assert_same_fit, run, saved_draws, started, workers_of
from tests.workflows.gof.fits import QUIET, gof_in

pytest_plugins = ["tests.workflows.gof.fits"]

SIZE, DRAWS = 24, 39
NAMES = np.array([f"={k:02}" for k in range(SIZE)])  # each a spreadsheet's formula
PRESENT = {2001: slice(0, 23), 2003: slice(0, 24), 2005: slice(0, 24), 2007: slice(1, 24)}
SAME = np.equal.outer(*2 * [np.arange(SIZE) % 3]) & ~np.eye(SIZE, dtype=bool)
TERMS = "Form(~edges + edgecov(same)) + Persist(~edges)"


def _waves():
    """Far more ties form in the last."""
    rng, tied, waves = np.random.default_rng(1), SAME, {}
    for year, people in PRESENT.items():
        chance = np.where(tied, 0.6, expit(-3 + 1.5 * SAME + 1.5 * (year == 2007)))
        tied = np.zeros_like(SAME)
        tied[people, people] = (rng.random(SAME.shape) < chance)[people, people]
        np.fill_diagonal(tied, False)
        waves[year] = tied
    return waves


WAVES = _waves()


def pairs_of(*years):
    """The pairs of those who were there the wave before too."""
    tables = []
    for year in years:
        stayed = np.intersect1d(*(np.arange(SIZE)[PRESENT[y]] for y in (year - 2, year)))
        pairs = tuple(np.transpose([(i, j) for i in stayed for j in stayed if i != j]))
        tables.append(
            {"was": WAVES[year - 2][pairs], "now": WAVES[year][pairs], "same": SAME[pairs]}
        )
    return pd.concat(map(pd.DataFrame, tables))


def as_set(matrix):
    return {tuple(pair) for pair in NAMES[np.argwhere(matrix)].tolist()}


def fitted(client, terms, years=PRESENT):
    graphs = {year: nx.empty_graph(NAMES[PRESENT[year]].tolist(), nx.DiGraph) for year in years}
    for year, graph in graphs.items():
        graph.add_edges_from(as_set(WAVES[year]))
    same = {"same": pd.DataFrame(1 * SAME, NAMES, NAMES)}
    return pipeline.fit(graphs, terms, covariates=same, client=client, quiet=True)


@pytest.fixture(scope="module")
def fit(client):
    return fitted(client, TERMS)


@pytest.fixture(autouse=True)
def _no_report(monkeypatch):
    monkeypatch.setattr("pipeline.interface.console.Messages.write_report", lambda *_: None)


def test_mple_is_btergms_even_where_the_pairs_are_independent(client):
    folder = ROOT / "tests/statnet/series"
    model = json.loads((folder / "btergm.json").read_text())[3]
    given = {"nodes": folder / "nodes.csv", "by": "wave", "client": client, "quiet": True}
    settings = {"estimation": {"method": "mple"}, "model": {"joiners": "drop"}}
    fit = pipeline.fit(folder / "edges.csv", model["formula"], settings=settings, **given)
    assert fit.estimates["estimate"].tolist() == pytest.approx(model["estimates"], abs=1e-5)


def test_each_transition_is_judged_on_the_ties_that_form(fit, client):
    given = {"gof": {"networks": DRAWS}}
    rows = fit.residuals(settings=given, client=client, quiet=True).set_index(
        ["summary", "network"]
    )
    for year in (2003, 2005, 2007):
        pairs = pairs_of(year)
        assert rows["observed"]["ties_formed", str(year)] == (pairs["now"] & ~pairs["was"]).sum()
        assert rows["observed"]["ties_persisting", str(year)] == (pairs["now"] & pairs["was"]).sum()
    assert rows["residual"]["ties_formed", "2007"] > 3


def test_a_held_out_wave_is_predicted_from_the_others_alone(fit, client):
    rows = fit.gof(hold_out=True, settings={"gof": {"networks": DRAWS}}, client=client, quiet=True)
    held, last = gof_in(fit.folder)["held_out"], pairs_of(2007)
    earlier = pairs_of(2003, 2005)
    forming = earlier[~earlier["was"]].groupby("same")["now"].mean()
    persisting = earlier["now"][earlier["was"]].mean()
    expected = [logit(forming[False]), np.diff(logit(forming)).item(), logit(persisting)]
    assert list(held["estimates"].values()) == pytest.approx(expected, abs=1e-5)

    untied = last[~last["was"]]
    formed = rows.set_index("summary").loc["ties_formed"]
    assert formed["observed"] == untied["now"].sum()
    assert abs(formed["mean"] - untied["same"].map(forming).sum()) < 4 * formed["sd"] / DRAWS**0.5
    assert formed["adjusted_p"] <= 0.05
    assert rows["observed"][rows["summary"] == "in_degree"].sum() == SIZE - 1
    share = untied.groupby("now")["same"].mean()
    auc = 0.5 + (share[True] - share[False]) / 2
    assert held["auc"] == pytest.approx({"formation": auc, "persistence": 0.5})


def test_a_run_follows_its_own_past_through_the_data_and_beyond(client):
    """At these parameters each wave is the reverse of that two before."""
    fit = fitted(client, "edges + delrecip(lag=2) + edgecov(same)")
    drawn = fit.simulate(theta=[-20, 40, 0], from_wave=2003, steps=4, client=client, quiet=True)
    expected = WAVES | {2005: WAVES[2001].T.copy(), 2007: WAVES[2003].T.copy()}
    expected[2005][23], expected[2005][:, 23] = WAVES[2005][23], WAVES[2005][:, 23]  # the joiner's
    expected |= {2009: expected[2005].T.copy(), 2011: WAVES[2003].copy()}
    for year in (2007, 2009, 2011):
        expected[year][0] = expected[year][:, 0] = False  # the leaver's
    for year, edges in drawn.edges[0].groupby("wave"):
        assert {*zip(edges["source"], edges["target"], strict=True)} == as_set(expected[int(year)])
        counts = drawn.statistics.loc[0, year]
        assert counts["ties"] == counts["edges"] == len(edges)
        assert counts["edgecov.same"] == (expected[int(year)] & SAME).sum()
    assert drawn.statistics.loc[0].index.tolist() == ["2005", "2007", "2009", "2011"]


def test_a_model_files_process_has_its_trend_and_goes_on_where_it_stopped(tmp_path, client):
    pd.DataFrame(first := random_arcs(60)).to_csv(tmp_path / "first.csv", index=False, header=False)
    keys = {
        "network": {"edges": "first.csv"},
        "model": {"terms": "Form(~edges, lm=~.Time) + Persist(~edges)"},
        "simulate": {"theta": [-4, 0.7, 1], "steps": 3},
    }
    config, out = validate(keys, tmp_path, "test"), tmp_path / "out"
    simulate(config, out, QUIET, client=client)
    before, text = {*map(tuple, first)}, (out / "networks/network_1.csv").read_text()
    for wave, edges in pd.read_csv(out / "networks/network_1.csv").groupby("wave"):
        now, untied = {*zip(edges["source"], edges["target"], strict=True)}, 60 * 59 - len(before)
        for count, pairs, chance in (
            (len(now - before), untied, expit(-4 + 0.7 * (wave - 1))),
            (len(now & before), len(before), expit(1)),
        ):
            assert abs(count - pairs * chance) < 4 * np.sqrt(pairs * chance * (1 - chance))
        before = now
    assert wave == 4
    next(out.glob("work/simulate/*/network1-3.npz")).write_bytes(b"damaged")
    simulate(config, out, QUIET, client=client)
    assert (out / "networks/network_1.csv").read_text() == text


def test_what_cannot_be_predicted_is_refused(fit, client):
    with pytest.raises(pipeline.InputError, match="there is no wave 1999"):
        fit.simulate(from_wave=1999, client=client)
    with pytest.raises(pipeline.InputError, match="needs 3 waves or more"):
        fitted(client, TERMS, [2001, 2003]).gof(hold_out=True, client=client)
    centred = fitted(client, "Form(~edges, lm=~scale(.Time)) + Persist(~edges)")
    for call in (centred.simulate, lambda **keys: centred.gof(hold_out=True, **keys)):
        with pytest.raises(pipeline.InputError, match="depends on which waves there are"):
            call(client=client, quiet=True)


def test_a_killed_run_of_a_series_resumes_bit_for_bit(tmp_path):
    model, out, unbroken = ROOT / "examples/monks/model.toml", tmp_path / "out", tmp_path / "whole"
    terms = "Form(~edges + gwesp(0.25, fixed=TRUE)) + Persist(~edges) + delrecip"
    keys = [f"model.terms='{terms}'", "estimation.chains=2", "estimation.tolerance=0.15"]
    run(model, unbroken, *keys)
    with started(model, out, *keys, "cluster.workers=1", hold={CHECKPOINT: 1}) as driver:
        driver.held_workers(1)
        driver.signal(signal.SIGKILL)
        driver.ends_with(-signal.SIGKILL)
    assert 0 < saved_draws(out) < saved_draws(unbroken)
    wait_until(lambda: not workers_of(out))
    assert "Going on with the run" in run(model, out, *keys).stderr
    assert_same_fit(out, unbroken)
