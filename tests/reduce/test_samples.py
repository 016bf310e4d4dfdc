"""The arithmetic of samples: clustered errors, the test of variation, and random effects."""

import numpy as np
import pytest
from scipy.linalg import block_diag, sqrtm

from pipeline.reduce.samples.clustered import clustered
from pipeline.reduce.samples.random_effects import random_effects
from pipeline.reduce.samples.scores import Scores
from pipeline.reduce.samples.variation import variation_tests


def least_squares(designs, outcomes):
    beta = np.linalg.lstsq(np.vstack(designs), np.concatenate(outcomes))[0]
    values = [x.T @ (y - x @ beta) for x, y in zip(designs, outcomes, strict=True)]
    return Scores(np.array(values), np.array([x.T @ x for x in designs]))


def test_clustered_errors_are_those_of_bell_and_mccaffreys_own_matrices():
    rng = np.random.default_rng(1)
    designs = [rng.normal(size=(n, 3)) * [1, 1000, 0.01] + rng.normal() for n in (4, 5, 9, 20, 6)]
    outcomes = [rng.normal(size=len(x)) + rng.normal() for x in designs]
    x, ends = np.vstack(designs), np.cumsum(list(map(len, designs)))
    bread = np.linalg.inv(x.T @ x)
    rest = np.eye(len(x)) - x @ bread @ x.T
    adjusted = [
        np.linalg.solve(sqrtm(np.eye(len(own)) - own @ bread @ own.T), own @ bread)
        for own in designs
    ]
    residuals = np.split(rest @ np.concatenate(outcomes), ends[:-1])
    influence = np.array([e @ a for e, a in zip(residuals, adjusted, strict=True)])
    found = clustered(least_squares(designs, outcomes))
    assert found.covariance == pytest.approx(influence.T @ influence, rel=1e-6)
    for t, df in enumerate(found.df):
        columns = rest @ block_diag(*(a[:, [t]] for a in adjusted))
        roots = np.linalg.eigvalsh(columns.T @ columns)
        assert df == pytest.approx(roots.sum() ** 2 / (roots**2).sum())


def test_equal_networks_give_the_t_test_of_their_means():
    outcomes = np.random.default_rng(2).normal(size=(7, 5))
    found = clustered(least_squares([np.ones((5, 1))] * 7, outcomes))
    assert found.covariance.item() == pytest.approx(outcomes.mean(axis=1).var(ddof=1) / 7)
    assert found.df.item() == pytest.approx(6)


def test_what_one_network_alone_informs_keeps_the_models_error():
    outcomes = np.random.default_rng(3).normal(size=(6, 4))
    designs = [np.tile([1.0, k == 0], (4, 1)) for k in range(6)]
    others = outcomes[1:].mean(axis=1).var(ddof=1) / 5
    found = clustered(least_squares(designs, outcomes))
    assert found.covariance.diagonal() == pytest.approx([others, others + 1 / 4])


def counts(rng, draws, spread=0.0):
    """Ties and matching ties in 40 networks, and the ties times a network's attribute."""
    chances = 0.2 * np.exp(spread * rng.normal(size=(draws, 40)))
    matching = rng.binomial(60, chances.clip(0, 1))
    ties = matching + rng.binomial(90, 0.1, (draws, 40))
    return np.stack([ties, matching, ties * np.linspace(1, 2, 40)], axis=2)


def p_values(rng, spread):
    tests = variation_tests(np.r_[counts(rng, 1, spread), counts(rng, 20)], rng, 99)
    assert list(tests) == [0, 1]  # the third is the first again, within any network
    return [[tests[t][key] for t in (0, 1)] for key in ("p", "adjusted_p")]


def test_variation_is_found_at_the_stated_rate_and_only_in_the_effect_that_varies():
    rng, trials = np.random.default_rng(4), 300
    bound = 3 * np.sqrt(0.05 * 0.95 / trials)
    plain, adjusted = np.array([p_values(rng, 0) for _ in range(trials)]).swapaxes(0, 1) <= 0.05
    assert plain.mean(axis=0) == pytest.approx([0.05, 0.05], abs=bound)
    assert adjusted.any(axis=1).mean() == pytest.approx(0.05, abs=bound)
    ties, matching = np.mean([np.array(p_values(rng, 0.5))[1] <= 0.05 for _ in range(60)], axis=0)
    assert ties < 0.15
    assert matching > 0.8


def test_random_effects_of_equally_precise_estimates_have_a_closed_form():
    values = np.array([0.1, 0.9, -0.4, 1.6, 0.5])
    found = random_effects(values, np.full(5, 0.3))
    assert found["estimate"] == pytest.approx(values.mean())
    assert found["tau"] ** 2 == pytest.approx(values.var(ddof=1) - 0.09)
    assert found["se"] == pytest.approx(values.std(ddof=1) / np.sqrt(5))
    assert found["upper"] - found["estimate"] == pytest.approx(2.776445 * found["se"])
    alike = random_effects(values, np.full(5, 3.0))
    assert (alike["tau"], alike["i2"], alike["se"]) == (0, 0, pytest.approx(3 / np.sqrt(5)))


def test_random_effects_of_the_bcg_trials_are_the_published_ones():
    """The data of Colditz and others (1994), and the figures of Viechtbauer (2010)."""
    ill = [[4, 6, 3, 62, 33, 180, 8, 505, 29, 17, 186, 5, 27]]
    ill += [[11, 29, 11, 248, 47, 372, 10, 499, 45, 65, 141, 3, 29]]
    well = [[119, 300, 228, 13536, 5036, 1361, 2537, 87886, 7470, 1699, 50448, 2493, 16886]]
    well += [[128, 274, 209, 12619, 5761, 1079, 619, 87892, 7232, 1600, 27197, 2338, 17825]]
    ill, everyone = np.array(ill), np.add(ill, well)
    errors = np.sqrt((1 / ill - 1 / everyone).sum(axis=0))
    found = random_effects(np.subtract(*np.log(ill / everyone)), errors)
    assert [found["estimate"], found["tau"] ** 2] == pytest.approx([-0.7145, 0.3132], abs=1e-4)
    assert found["q"] == pytest.approx(152.233, abs=1e-3)
