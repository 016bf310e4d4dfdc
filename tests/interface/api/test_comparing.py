"""Tests and comparisons of fits, against logistic regressions on every pair."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import approx_fprime
from scipy.special import expit, log_expit

import pipeline
from ergm_kernels.graphs.folds import fold_of
from tests.commands import draw_nothing
from tests.networks import random_arcs
from tests.recount import matrix

pytest_plugins = ["tests.workflows.gof.fits"]

N = 40
ARCS = random_arcs(N, 5)
X = matrix(N, ARCS)
PAIRS = np.array(list(itertools.permutations(range(N), 2)))
TIED, RETURNED = X[*PAIRS.T], X.T[*PAIRS.T]
TEAM, AGE = np.arange(N) % 3, np.arange(N) % 3 + np.arange(N) % 4
SMALL = np.c_[np.ones(len(PAIRS)), abs(np.diff(AGE[PAIRS]))]
LARGE = np.c_[SMALL, np.diff(TEAM[PAIRS]) == 0]


@pytest.fixture(scope="module")
def fitted(client):
    def fit(terms, arcs=ARCS, method="mple", **keys):
        edges = pd.DataFrame(arcs, columns=["source", "target"])
        nodes = pd.DataFrame({"id": range(N), "team": TEAM, "age": AGE})
        estimation = {"method": method, "chains": 2, "tolerance": 0.2, "closed_form": False}
        settings = {"estimation": estimation}
        return pipeline.fit(edges, terms, nodes=nodes, settings=settings, client=client, **keys)

    with pytest.MonkeyPatch.context() as patch:
        draw_nothing(patch)
        yield fit


@pytest.fixture(scope="module")
def small(fitted):
    return fitted('edges + absdiff("age")')


@pytest.fixture(scope="module")
def large(fitted):
    return fitted('edges + absdiff("age") + nodematch("team")')


def regression(changes, fit):
    """Each pair's score, and the information."""
    chance = expit(changes @ fit.estimates.estimate.to_numpy())
    return changes * (TIED - chance)[:, None], changes.T * chance * (1 - chance) @ changes


def covariance_over_dyads(values):
    """Of sums over the ordered pairs: from all dyads that share a node, and from each alone."""
    square = np.zeros((N, N, *values.shape[1:]))
    square[*PAIRS.T] = values
    dyads = np.array(np.triu_indices(N, 1)).T
    own = (square + square.swapaxes(0, 1))[*dyads.T]
    share = (dyads[:, None, :, None] == dyads[None, :, None, :]).any(axis=(2, 3))
    return own.T @ share @ own, own.T @ own


@pytest.mark.parametrize(
    ("terms", "name"),
    [
        ('edges + nodeofactor("team")', 'nodeofactor("team")'),
        (["Arc", "nodeofactor(team)"], "nodeofactor(team)"),
    ],
)
def test_a_joint_test_of_a_categorys_levels_is_woolfs(fitted, terms, name):
    fit = fitted(terms)
    ties, pairs = (np.bincount(TEAM[PAIRS[:, 0]], weights) for weights in (TIED, None))
    logits, weights = np.log(ties / (pairs - ties)), ties * (pairs - ties) / pairs
    chi2 = weights @ (logits - np.average(logits, weights=weights)) ** 2
    assert fit.wald(name)[:3] == pytest.approx([chi2, 2, stats.chi2.sf(chi2, 2)], rel=1e-3)
    assert fit.wald([fit.estimates.index[1]]).p == pytest.approx(fit.estimates.p.iloc[1])
    with pytest.raises(pipeline.InputError, match="no term 'mutual'"):
        fit.wald([name, "mutual"])


def test_the_clic_has_the_sandwichs_penalty(fitted, large, client):
    for fit, changes in ((fitted("edges + mutual"), np.c_[SMALL[:, 0], RETURNED]), (large, LARGE)):
        scores, information = regression(changes, fit)
        value = log_expit((2 * TIED - 1) * (changes @ fit.estimates.estimate)).sum()
        ratios = np.linalg.eigvals(np.linalg.solve(information, covariance_over_dyads(scores)[0]))
        assert ratios.max() > 1.5  # each mutual dyad is counted twice, or its arcs taken apart
        penalty = np.maximum(ratios, 1).sum()
        assert fit.criteria(client=client).clic == pytest.approx(2 * (penalty - value), abs=0.01)
        assert "CLIC over arcs" in str(fit)
    assert "Varin and Vidoni 2005" in (large.folder / "report.html").read_text()


def test_the_difference_of_two_aucs_and_its_error(small, large, client, capsys):
    folds, aucs, parts = fold_of(N, 0, 16, 0).colours[PAIRS].sum(axis=1) % 16, [], []
    for changes, fit in ((SMALL, small), (LARGE, large)):
        odds = (changes @ fit.estimates.estimate.to_numpy()).round(9)
        wins = (1 + np.sign(odds[:, None] - odds)) / 2
        meet = (folds[:, None] == folds) * np.outer(TIED, 1 - TIED)
        meet = meet / np.maximum(meet.sum(axis=1, keepdims=True), 1) / TIED.sum()
        aucs.append((wins * meet).sum())
        in_fold = (np.bincount(folds, (wins * meet).sum(1)) / np.bincount(folds, meet.sum(1)))[
            folds
        ]
        parts.append(((wins - aucs[-1]) * meet).sum(1) + ((wins - in_fold) * meet).sum(0))
    found = pipeline.compare(small, large, client=client)
    assert list(found.index) == ["clic", "held_out_auc"]
    assert "AIC and BIC cannot compare" in capsys.readouterr().err
    row = found.loc["held_out_auc"]
    assert [row["first"], row["second"]] == pytest.approx(aucs, abs=0.002)
    assert row["second"] == pytest.approx(large.criteria().held_out_auc)
    assert row.se == pytest.approx(max(covariance_over_dyads(parts[1] - parts[0])) ** 0.5, rel=0.02)


def test_the_difference_of_two_marginal_effects_and_its_error(small, large):
    effects, parts = [], []
    for changes, fit in ((SMALL, small), (LARGE, large)):

        def effect(theta, changes=changes):
            return theta[1] * np.mean(expit(changes @ theta) * expit(-changes @ theta))

        theta, (scores, information) = fit.estimates.estimate.to_numpy(), regression(changes, fit)
        effects.append(effect(theta))
        parts.append(scores @ np.linalg.solve(information, approx_fprime(theta, effect)))
    row = pipeline.compare_effects(small, large).loc["absdiff.age"]
    assert [row["first"], row["second"]] == pytest.approx(effects)
    assert row.share == pytest.approx(1 - effects[1] / effects[0])
    assert row.se == pytest.approx(max(covariance_over_dyads(parts[1] - parts[0])) ** 0.5, rel=1e-3)
    assert row.se < large.marginal_effects().se["absdiff.age"]  # since the fits err together


def test_comparisons_that_are_not_valid_are_refused(fitted, small, client, capsys):
    other = fitted("edges", ARCS[1:])
    bounded = fitted("edges", constraints="~bd(maxout=30)")
    for compare in (pipeline.compare, pipeline.compare_effects):
        with pytest.raises(pipeline.InputError, match="differ in the network"):
            compare(small, other)
        with pytest.raises(pipeline.InputError, match="differ in constraints"):
            compare(small, bounded)
    for fit in (small, other):
        fit.criteria(client=client)
    assert "criteria cannot be compared" in pipeline.table([small, other])
    whole = fitted("edges", method="default")
    assert list(pipeline.compare(small, whole, client=client).index) == ["held_out_auc"]
    assert "One is over arcs" in capsys.readouterr().err
    penalty = whole.details["criteria"]["clic"]["penalty"]
    assert whole.criteria().clic - 2 * penalty == pytest.approx(whole.criteria().aic - 2, abs=0.1)
