"""What follows the fit of a sample, against the closed forms of independent pairs."""

from math import comb, log

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pipeline
from pipeline.chains.schedule import FoldChain
from pipeline.interface.console import Messages
from pipeline.preprocess.model.problem import Ties
from pipeline.store.result import theta_of
from pipeline.workflows.gof.prediction import ranked
from pipeline.workflows.reporter import Reporter
from tests.workflows.samples.rooms import (
    DENSE,
    NAMES,
    PAIRS,
    SIZES,
    clustered_errors,
    fitted,
    with_chances,
)

pytest_plugins = ["tests.workflows.gof.fits"]

DRAWS = 59
GOF = {"settings": {"gof": {"networks": DRAWS}}, "quiet": True}
# Of a clustered error: three Monte Carlo errors of the information, from 100 draws of 12 networks.
NOISE = 3 * np.sqrt(2 / 1200)


@pytest.fixture(scope="module")
def fit(client):
    return fitted(client)


@pytest.fixture(scope="module")
def residuals(fit, client):
    return fit.residuals(client=client, **GOF)


@pytest.fixture
def _no_report(monkeypatch):
    monkeypatch.setattr(Messages, "write_report", Reporter.write_report)


def test_clustered_errors_stand_beside_the_models_own(fit):
    found = fit.estimates
    assert found["clustered_se"].to_numpy() == pytest.approx(clustered_errors(PAIRS), rel=NOISE)
    assert found.loc["edges", "clustered_se"] > 1.5 * found.loc["edges", "se"]
    written = pd.read_csv(fit.folder / "estimates.csv", index_col="term")
    assert written["clustered_se"].to_numpy() == pytest.approx(found["clustered_se"].to_numpy())
    assert ["varies" in names for names in written["caveats"]] == [True, False]
    for text in (fit.summary(), fit._repr_html_(), (fit.folder / "report.html").read_text()):
        assert f"{found.loc['edges', 'clustered_se']:.3f}" in text
        assert "The networks differ in edges by more" in text
        assert "Few networks inform" in text


def test_the_clustered_fit_uses_them_everywhere(fit):
    other, own = fit.clustered(), fit.estimates.loc["edges"]
    z, df = own["estimate"] / own["clustered_se"], own["clustered_df"]
    assert other.wald("edges").chi2 == pytest.approx(z**2)
    for table in (other.estimates, other.statnet()):
        assert table.loc["edges", "p"] == pytest.approx(2 * stats.t.sf(abs(z), df))
    plain, table = pipeline.table(fit), pipeline.table(other)
    assert f"({own['se']:.3f})≠" in plain
    assert "report the clustered ones" in plain
    assert "Few networks" not in plain
    assert f"({own['clustered_se']:.3f})≠≈" in table
    assert "clustered by network" in table


@pytest.mark.usefixtures("_no_report")
def test_a_regressions_clustered_errors_are_exact(client):
    found = fitted(client, estimation={"closed_form": True}).estimates["clustered_se"]
    assert found.to_numpy() == pytest.approx(clustered_errors(PAIRS), rel=1e-4)


@pytest.mark.usefixtures("_no_report")
def test_unobserved_pairs_add_nothing_to_the_scores(client):
    hidden = (PAIRS["room"] == DENSE) & (PAIRS["target"] > 8) | (PAIRS["source"] == 0)
    unobserved = PAIRS.loc[hidden, ["room", "source", "target"]]
    fit = fitted(client, PAIRS[~hidden], estimation={"closed_form": True}, unobserved=unobserved)
    found = fit.estimates["clustered_se"].to_numpy()
    assert found == pytest.approx(clustered_errors(PAIRS[~hidden]), rel=1.5 * NOISE)


def test_residuals_are_those_of_sums_of_independent_ties(residuals):
    pairs = with_chances(PAIRS).assign(variance=lambda p: p["chance"] * (1 - p["chance"]))
    sums = pairs.groupby("room")[["tied", "chance", "variance"]].sum()
    found = residuals[residuals["bin"] == "edges"].set_index("network").loc[sums.index]
    assert found["observed"].tolist() == sums["tied"].tolist()
    expected = (sums["tied"] - sums["chance"]) / np.sqrt(sums["variance"])
    assert (abs(found["residual"] - expected) < 4 * np.sqrt((1 + expected**2 / 2) / DRAWS)).all()
    assert set(residuals.loc[residuals["adjusted_p"] <= 0.05, "network"]) == {DENSE}


def test_the_report_and_the_files_name_the_odd_network(fit, residuals):
    assert f"the fit is poor in 1 ({DENSE})." in (fit.folder / "report.html").read_text()
    assert "residuals" in fit.plot_gof()
    written = pd.read_csv(fit.folder / "gof_networks.csv")
    assert written["network"].unique().tolist() == ["'=A1", *NAMES[1:]]
    assert written["residual"].to_numpy() == pytest.approx(residuals["residual"], nan_ok=True)


@pytest.mark.usefixtures("_no_report")
def test_no_pair_across_networks_counts(fit, client, residuals):
    totals = pd.read_csv(fit.folder / "gof.csv").groupby("summary")[["observed", "mean"]].sum()
    triads = sum(comb(size, 3) for size in SIZES.values())
    wanted = dict.fromkeys(("geodesic_distance", "dyadwise_shared_partners"), len(PAIRS))
    for summary, total in (wanted | {"triad_census": triads}).items():
        assert totals.loc[summary].tolist() == pytest.approx([total, total])
    criteria, pairs = fit.criteria(client=client, quiet=True), with_chances(PAIRS)
    log_likelihood = stats.bernoulli.logpmf(pairs["tied"], pairs["chance"]).sum()
    assert criteria["bic"] == pytest.approx(2 * log(len(PAIRS)) - 2 * log_likelihood, abs=0.01)
    same = PAIRS.groupby("tied")["same"].mean()
    assert criteria["held_out_auc"] == pytest.approx((1 + same[True] - same[False]) / 2, abs=0.02)
    store = fit._prepared()
    others = ranked(store, theta_of(fit.details), FoldChain(4, 0), 0, 0).others
    assert not np.diff(store.shared("ties", Ties).network_of[others]).any()


def test_a_simulation_has_a_network_for_each(fit, client):
    drawn = fit.simulate(client=client, quiet=True, settings={"simulate": {"burn_in": 50_000}})
    (edges,) = drawn.edges
    assert edges["network"].unique().tolist() == NAMES
    assert (edges["target"] < edges["network"].map(SIZES)).all()
    matching = (edges["source"] % 2 == edges["target"] % 2).sum()
    assert drawn.statistics.iloc[0].tolist() == [len(edges), matching]
    assert not edges.duplicated().any()
