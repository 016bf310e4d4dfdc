"""Models that are unstable, or that have no estimate."""

import itertools
import re

import numpy as np
import pytest

from pipeline.chains.schedule import Schedule
from pipeline.config.model import ModelSettings
from pipeline.errors import InputError, NoEstimateError
from pipeline.preprocess.formula.remedies import remedy, weighted_forms
from pipeline.preprocess.formula.terms import missing_main_effects, parse_model
from pipeline.preprocess.model.start import find_start
from pipeline.reduce.advice import with_advice
from pipeline.reduce.draws import Draws, Fit
from pipeline.workflows.fit.rounds import fit_in_memory
from tests.fits import fit, problem_of
from tests.networks import random_arcs, write_model

ARCS = random_arcs(60)
WITHIN = ARCS[:, 0] % 3 == ARCS[:, 1] % 3
RING = [(k, (k + 1) % 60) for k in range(60)]
FLAGGED = list(itertools.permutations(range(0, 60, 4), 2))

REFUSALS = {
    "no mutual pair": (["Arc", "Reciprocity"], ARCS[ARCS[:, 0] < ARCS[:, 1]], ["Reciprocity"]),
    "no arc joins equals": (["Arc", "Matching(team)"], ARCS[~WITHIN], ["Matching(team)"]),
    "no isolate": (["Arc", "Isolates"], [*RING, *ARCS], ["Isolates"]),
    "all inside groups": (
        ["Arc", "Reciprocity", "Matching(team)"],
        ARCS[WITHIN],
        ["Arc", "Matching(team)"],
    ),
    "all mutual": (
        ["Arc", "Reciprocity", "Diff(age)"],
        np.r_[ARCS, ARCS[:, ::-1]],
        ["Arc", "Reciprocity"],
    ),
    "a full block": (["Arc", "Interaction(flag)"], [*FLAGGED, *ARCS], ["Interaction(flag)"]),
    "match and mismatch": (
        ["Arc", "Reciprocity", "Matching(team)", "Mismatching(team)"],
        ARCS,
        ["Arc", "Matching(team)", "Mismatching(team)"],
    ),
    "constant column": (["Arc", "Reciprocity", "Sender(one)"], ARCS, ["Arc", "Sender(one)"]),
    "a sum of two-paths": (["Arc", "A2P-T", "A2P-D", "A2P-TD"], ARCS, ["A2P-T", "A2P-D", "A2P-TD"]),
}


@pytest.mark.parametrize("case", REFUSALS)
def test_a_model_with_no_estimate_is_refused_with_just_its_terms_named(tmp_path, case):
    terms, arcs, named = REFUSALS[case]
    with pytest.raises(NoEstimateError) as refusal:
        fit(write_model(tmp_path, terms, 60, arcs, {"one": [1] * 60}), "network.directed=true")
    words = str(refusal.value).splitlines()[0].replace(",", " ").replace(":", " ").split()
    assert [term for term in terms if term in words] == named
    assert "remove" in str(refusal.value).lower()


def test_one_tie_between_groups_is_enough_for_an_estimate(tmp_path):
    result = fit(write_model(tmp_path, ["Arc", "Matching(team)"], 60, [*ARCS[WITHIN], (0, 1)]))
    assert result.verdict == "converged"
    assert abs(result.estimate[0] - np.log(1 / 2399)) < 4 * result.pooled.error[0]


def test_missing_values_counted_0_make_matching_and_mismatching_independent(tmp_path):
    team = ["" if k < 10 else "abc"[k % 3] for k in range(60)]
    terms = ["Arc", "Matching(team)", "Mismatching(team)"]
    model = write_model(tmp_path, terms, columns={"team": team})
    assert fit(model, "model.missing_attributes=zero").verdict == "converged"


def test_forbidding_what_was_observed_is_refused(tmp_path):
    with pytest.raises(NoEstimateError, match="Reciprocity is fixed at -inf"):
        fit(write_model(tmp_path, model={"fixed": {"Reciprocity": -np.inf}}))


def test_one_term_in_two_spellings_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"twice, as AltInStars and ains\(2\)"):
        fit(write_model(tmp_path, ["Arc", "AltInStars", "ains(2)"]))


def test_an_interaction_without_its_main_effect_draws_a_warning(tmp_path):
    def warnings(*terms):
        problem, _ = problem_of(write_model(tmp_path, ["Arc", "Reciprocity", *terms]))
        return missing_main_effects(problem.terms, "directed")

    assert "without Matching(team)" in warnings("MatchingReciprocity(team)")[0]
    assert warnings("MatchingReciprocity(team)", "Matching(TEAM)") == []


def clustered_arcs():
    """Tight groups of five, which a triangle term can mimic only by nearly exploding."""
    rng = np.random.default_rng(1)
    pairs = itertools.permutations(range(40), 2)
    return [(i, j) for i, j in pairs if rng.random() < (0.6 if i // 5 == j // 5 else 0.02)]


def test_an_unstable_model_is_tapered_and_holds_the_observed_statistics(tmp_path):
    result = fit(write_model(tmp_path, ["Arc", "AltKTrianglesT(6)"], 40, clustered_arcs()))
    assert (result.verdict, result.se_method) == ("tapered", "tapered")
    assert len(result.reasons) == 2
    assert "AltKTrianglesT(6)" in result.reasons[0]
    assert abs(result.window.t_ratio).max() <= 0.1


def test_a_run_that_is_out_of_sweeps_is_not_converged_and_says_what_to_do(tmp_path):
    result = fit(write_model(tmp_path), "estimation.max_sweeps=50")
    assert result.verdict == "not_converged"
    assert "max_sweeps" in result.reasons[-1]


def test_a_run_that_is_out_of_sweeps_says_how_many_it_made(tmp_path):
    changes = "estimation.max_sweeps=50", "estimation.folds=1"
    problem, config = problem_of(write_model(tmp_path), *changes)
    result, drawn = fit_in_memory(problem, config.estimation)
    assert result.verdict == "not_converged"
    assert f"made {len(drawn.chains[0])} sweeps each. Set estimation.max" in result.reasons[-1]


def test_chains_that_diverge_are_stopped_and_named(tmp_path):
    changes = ["estimation.method=paper", "estimation.paper.update=borisenko"]
    result = fit(write_model(tmp_path), *changes, "estimation.paper.learning_rate=50")
    assert result.verdict == "not_converged"
    assert result.reasons[0].startswith("Chain 1 diverged")
    assert "led by" in result.reasons[0]
    assert "Lower estimation.paper.learning_rate" in result.reasons[-1]


def test_an_explosion_with_the_density_fixed_is_blamed_on_that(tmp_path):
    model = write_model(tmp_path, ["Arc", "Reciprocity"], 300, model={"fixed": {"Arc": 0}})
    reasons = fit(model, "estimation.folds=1").reasons
    assert re.search(r"the number of ties exploded, passing [\d,]+\.$", reasons[0])
    assert "estimate Arc" in reasons[-1]


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        (["triangle", "AltInStars"], "gwesp(0.25, fixed=TRUE) in place of triangle"),
        (["InTwoStars", "odegree(2)"], "gwidegree(0.25, fixed=TRUE) in place of InTwoStars"),
        (["twopath", "esp(1)", "cycle(4)"], "in place of twopath and cycle(4)"),
        (["AltInStars", "transitiveties"], "in the brackets) for AltInStars"),
        (["Reciprocity"], "fewer terms"),
    ],
)
def test_the_remedy_for_instability_suits_the_terms(terms, words):
    parsed = parse_model(ModelSettings(terms=["Arc", *terms]), "directed")
    assert remedy(["Arc", *terms], weighted_forms(parsed, True, False)).endswith(words)


def test_three_terms_that_nearly_add_up_are_named_though_no_two_are_alike(tmp_path):
    a, b, noise = np.random.default_rng(0).normal(size=(3, 60))
    columns = {"a": a, "b": b, "c": a + b + 0.04 * noise}
    terms = ["Arc", "Diff(age)", *(f"Sum({name})" for name in columns)]
    result = fit(write_model(tmp_path, terms, columns=columns), "estimation.method=mple")
    assert "of Sum(a), Sum(b) and Sum(c) are hard to tell apart" in result.warnings[-1]
    assert not fit(
        write_model(tmp_path, terms[:-1], columns=columns), "estimation.method=mple"
    ).warnings


def test_a_decay_whose_interval_is_wider_than_its_range_is_no_estimate(tmp_path):
    problem, config = problem_of(write_model(tmp_path, model={"terms": "edges + gwidegree(0.5)"}))
    start = find_start(problem, problem.ties.graph())[0]
    drawn = Draws(problem.labels, start, config.estimation, Schedule(), {}, {})
    vague, sharp = (
        with_advice(drawn, Fit(start.theta, np.eye(3) * error**2, "fisher", "converged"))
        for error in (11.0, 1.0)
    )
    assert (vague.verdict, sharp.verdict) == ("not_converged", "converged")
    assert "next to nothing about gwidegree.decay" in vague.reasons[0]
