"""Fits with the operators of a series, against fits of one network that must equal them."""

import numpy as np
import pytest

from ergm_kernels.graphs.free_pairs import FreePairs, keys_of
from pipeline.errors import NoEstimateError
from pipeline.reduce.pseudolikelihood.errors import as_fit
from pipeline.workflows.fit.rounds import fit_in_memory
from tests.fits import fit, problem_of, regression, standard_errors
from tests.networks import earlier_wave, random_arcs, write_model, write_series

N_NODES = 40
NOW = random_arcs(N_NODES, 5)
BEFORE = earlier_wave(NOW)
IS_OLD = np.isin(keys_of(NOW), keys_of(BEFORE))
TERMS = "edges + mutual + gwesp(0.5, fixed=TRUE)"


def series(folder, formula, now=NOW, **sections):
    return write_series(folder, [formula], N_NODES, now, BEFORE, **sections)


def two_parts(folder, **sections):
    """Formation is a model of the union, in which only the pairs that were untied may change.

    Persistence is one of the intersection, in which only the others may (Krivitsky and Handcock).
    """
    untied = FreePairs.every(N_NODES).but_for(BEFORE, directed=True)
    parts = (np.r_[BEFORE, NOW[~IS_OLD]], untied), (NOW[IS_OLD], untied.complement())
    for arcs, free in parts:
        problem, config = problem_of(write_model(folder, [TERMS], N_NODES, arcs, **sections))
        yield problem.restricted_to(free), config.estimation


def test_the_pseudolikelihood_is_that_of_formation_times_that_of_persistence(tmp_path):
    whole = as_fit(regression(problem_of(series(tmp_path, f"Form(~{TERMS}) + Diss(~{TERMS})"))[0]))
    form, persist = (as_fit(regression(problem)) for problem, _ in two_parts(tmp_path))
    assert whole.estimate == pytest.approx(np.r_[form.estimate, -persist.estimate], abs=1e-5)
    # The errors differ by chance, since sums by node also pair one part's scores with the other's.
    assert whole.data_se == pytest.approx(np.r_[form.data_se, persist.data_se], rel=0.05)


def test_so_is_the_likelihood_even_with_missing_ties(tmp_path):
    pairs = np.argwhere(np.random.default_rng(3).random((N_NODES, N_NODES)) < 0.1)
    pairs = pairs[(pairs[:, 0] != pairs[:, 1]) & ~np.isin(keys_of(pairs), keys_of(NOW))]
    pairs = pairs[~np.isin(keys_of(pairs), keys_of(BEFORE))]
    np.savetxt(tmp_path / "unseen.csv", pairs, "%d", ",", header="source,target", comments="")
    rough = {"estimation": {"tolerance": 0.08}}
    formula, unseen = f"Form(~{TERMS}) + Persist(~{TERMS})", {"unobserved": {"edges": "unseen.csv"}}
    whole = fit(series(tmp_path, formula, network=unseen, **rough))
    parts = two_parts(tmp_path, network={"unobserved": "unseen.csv"}, **rough)
    form, persist = (fit_in_memory(*part)[0] for part in parts)
    errors = np.r_[standard_errors(form), standard_errors(persist)]
    assert whole.verdict == "converged"
    assert (abs(whole.estimate - np.r_[form.estimate, persist.estimate]) < 0.35 * errors).all()
    assert standard_errors(whole) == pytest.approx(errors, rel=0.2)


def test_a_kind_of_tie_that_never_forms_is_ruled_out_though_older_ones_remain(tmp_path):
    now = NOW[IS_OLD | (NOW[:, 0] % 3 != NOW[:, 1] % 3)]
    formula = 'Form(~edges + nodematch("team")) + Persist(~edges + nodematch("team"))'
    problem, _ = problem_of(series(tmp_path, formula, now))
    assert np.isinf(problem.fixed).tolist() == [False, True, False, False]


@pytest.mark.parametrize(
    ("term", "now"),
    [("Change(~edges)", [(0, 1), (4, 5)]), ("Form(~asymmetric)", [(0, 1), (1, 0), (2, 3), (4, 5)])],
)
def test_changes_that_cancel_are_not_taken_for_a_count_of_zero(tmp_path, term, now):
    problem, _ = problem_of(write_series(tmp_path, [f"edges + {term}"], 6, now, [(0, 1), (2, 3)]))
    assert np.isnan(problem.fixed).all()


@pytest.mark.parametrize(("operator", "end"), [("Persist", "plus"), ("Diss", "minus")])
def test_where_no_tie_dissolves_there_is_no_estimate(tmp_path, operator, end):
    formula, now = f"Form(~edges + mutual) + {operator}(~edges)", np.r_[BEFORE, NOW[~IS_OLD]]
    with pytest.raises(NoEstimateError, match=rf"sends {operator}\(1\)~edges to {end} infinity"):
        fit(series(tmp_path, formula, now))


def test_given_the_degrees_only_the_terms_of_the_wave_itself_are_held(tmp_path):
    formula = "Cross(~edges + gwidegree(0.5, TRUE)) + Persist(~edges + gwidegree(0.5, TRUE))"
    problem, _ = problem_of(series(tmp_path, formula, constraints={"fixed": "degrees"}))
    assert (problem.fixed == 0).tolist() == [True, True, False, False]
