"""Criteria, probabilities and marginal effects, against a logistic regression on every pair."""

import itertools

import numpy as np
import pandas as pd
import pytest
from bs4 import BeautifulSoup
from matplotlib.figure import Figure
from scipy.optimize import approx_fprime
from scipy.special import expit, log_expit

import pipeline
from tests.networks import random_arcs
from tests.recount import matrix

pytest_plugins = ["tests.workflows.gof.fits"]

N = 40
ARCS = random_arcs(N)
X = matrix(N, ARCS)
PAIRS = np.array(list(itertools.permutations(range(N), 2)))
TIED, RETURNED = X[*PAIRS.T], X.T[*PAIRS.T]
CHANGES = np.c_[np.ones(len(PAIRS)), PAIRS[:, 0] % 3 == PAIRS[:, 1] % 3]


def fitted(client, terms, **estimation):
    edges = pd.DataFrame(ARCS, columns=["source", "target"])
    nodes = pd.DataFrame({"id": range(N), "team": np.arange(N) % 3})
    settings = {"estimation": {"chains": 2, "tolerance": 0.1, "closed_form": False} | estimation}
    return pipeline.fit(edges, terms, nodes=nodes, settings=settings, client=client, quiet=True)


@pytest.fixture(scope="module")
def mutual(client):
    return fitted(client, 'edges + nodematch("team") + mutual')


@pytest.mark.parametrize("closed_form", [False, True])
def test_the_criteria_of_independent_ties_are_exact(client, closed_form):
    result = fitted(
        client, 'net ~ edges + nodematch("team")', criteria=True, closed_form=closed_form
    )
    exact = log_expit((2 * TIED - 1) * (CHANGES @ result.estimates.estimate)).sum()
    found = result.criteria()
    assert found.log_likelihood == pytest.approx(exact, abs=0.02)
    assert found.mc_se == 0
    assert found.aic == pytest.approx(4 - 2 * found.log_likelihood)
    assert found.bic == pytest.approx(2 * np.log(len(PAIRS)) - 2 * found.log_likelihood)
    for text in (str(result), pipeline.table(result), (result.folder / "report.html").read_text()):
        assert f"{found.aic:.2f}" in text


def test_a_composite_fit_is_ranked_by_prediction_and_has_no_aic(client, mutual, capsys):
    on_folds = fitted(client, "edges + mutual + ttriple", folds=4, tolerance=0.2)
    assert "AIC" not in pipeline.table(mutual)
    found, other = (result.criteria(client=client) for result in (on_folds, mutual))
    assert found.drop(["clic", "held_out_auc"]).isna().all()
    assert "Only a maximum likelihood fit" in capsys.readouterr().err
    assert 0.5 < found.held_out_auc < other.held_out_auc < 1  # the ties do favour their teams
    assert "AIC" not in pipeline.table(pipeline.load(on_folds.folder))
    assert "AIC" in pipeline.table([on_folds, mutual], "latex")


def test_a_tie_is_predicted_from_the_rest(mutual):
    wanted = expit(np.c_[CHANGES, RETURNED] @ mutual.estimates.estimate)
    assert mutual.predict(PAIRS).to_numpy() == pytest.approx(wanted)
    assert mutual.predict([("1", "0")]).item() == pytest.approx(wanted[N - 1])
    with pytest.raises(pipeline.InputError, match="1 and 99 are not two nodes"):
        mutual.predict([(1, 99)])


def test_marginal_effects_and_their_errors(mutual):
    def effects(theta):
        chance = expit(np.c_[CHANGES, RETURNED] @ theta)
        return theta * np.mean(chance * (1 - chance))

    theta, found = mutual.estimates.estimate.to_numpy(), mutual.marginal_effects()
    gradient = approx_fprime(theta, effects)
    assert list(found.index) == ["edges", "nodematch.team", "mutual"]
    assert found.estimate.to_numpy() == pytest.approx(effects(theta))
    variances = (gradient @ mutual.covariance.to_numpy() @ gradient.T).diagonal()
    assert found.se.to_numpy() == pytest.approx(np.sqrt(variances), rel=1e-4)


def test_two_terms_of_one_name_have_a_row_each(client, mutual):
    other = fitted(client, 'edges + nodematch("team", levels=1)', method="mple")
    rows = [
        line.split("|")[1].strip() for line in pipeline.table([mutual, other]).splitlines()[2:6]
    ]
    assert rows == ["edges", "nodematch.team", "mutual", "nodematch.team'"]


def test_an_interrupt_among_the_criteria_leaves_the_fit(client, tmp_path, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("pipeline.workflows.criteria.driver.criteria_of", interrupted)
    settings = {"estimation": {"criteria": True}}
    with pytest.raises(KeyboardInterrupt):
        pipeline.fit(pd.DataFrame(ARCS), "edges", settings=settings, out=tmp_path, client=client)
    assert pipeline.load(tmp_path).verdict == "converged"


def test_a_notebook_gets_a_table_and_figures(mutual, client, tmp_path):
    estimates, page = mutual.estimates, BeautifulSoup(mutual._repr_html_(), "html.parser")
    cells = [[cell.text for cell in row.select("td")] for row in page.select("tbody tr")]
    assert [row[0] for row in cells] == list(estimates.index)
    assert [float(row[2]) for row in cells] == pytest.approx(list(estimates.se), abs=0.001)
    assert page.strong.text == "Verdict: converged."

    figure = mutual.plot_estimates()
    assert isinstance(figure, Figure)
    ends = figure.axes[0].lines[1].get_xdata().reshape(-1, 3)[:, :2]
    assert ends == pytest.approx(estimates[["lower", "upper"]].to_numpy())
    figure.savefig(tmp_path / "estimates.pdf")
    assert {label.get_size() for label in figure.axes[0].get_xticklabels()} == {7}
    traces = mutual.plot_traces()
    assert list(traces) == ["theta", "dz", "observed_left"]
    assert traces._repr_html_().count("base64,iVBOR") == 3

    with pytest.raises(pipeline.InputError, match=r"Call gof\(\) first"):
        mutual.plot_gof()
    mutual.gof(settings={"gof": {"networks": 8}}, client=client, quiet=True)
    lines = {line.get_label(): line for line in mutual.plot_gof()["out_degree"].axes[0].lines}
    drawn = np.r_[lines["observed"].get_xydata(), lines["outside"].get_xydata()]
    assert {x: y for x, y in drawn if y} == pd.Series(X.sum(axis=1)).value_counts().to_dict()
