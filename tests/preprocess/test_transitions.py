"""A series: who is modelled in each transition, and btergm's terms."""

import json
import re
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from ergm_kernels.graphs.constraints import inspect_pairs
from pipeline.config.load import validate
from pipeline.errors import InputError
from pipeline.interface.api.inputs import Data, configured
from pipeline.preprocess.graph import problem_task
from pipeline.workflows.fit.rounds import fit_in_memory
from tests.fits import regression
from tests.references import ROOT

SERIES = ROOT / "tests" / "statnet" / "series"
FILES = {"edges": "edges.csv", "nodes": "nodes.csv", "by": "wave"}


def of_files(terms, network=(), **model):
    keys = {"network": FILES | {"covariates": {"near": "near.csv"}} | dict(network)}
    estimation = {"method": "mple", "closed_form": False}
    keys |= {"model": {"terms": terms, **model}, "estimation": estimation}
    config = validate(keys, SERIES, "test")
    return *problem_task(config).compute(scheduler="sync"), config


@pytest.mark.parametrize("model", json.loads((SERIES / "btergm.json").read_text()))
def test_the_pseudolikelihood_is_btergms(model):
    kind = {"directed": model["directed"], "accept": ["merged"]}
    problem, _, config = of_files(model["formula"], kind, joiners="drop")
    fit = fit_in_memory(problem, config.estimation)[0]
    assert fit.estimate == pytest.approx(model["estimates"], abs=1e-5)


def test_a_persons_waves_count_together_in_the_sandwich():
    graph, terms = nx.gnp_random_graph(20, 0.25, 1), "edges + kstar(2) + triangle"

    def squares_by_node(problem):
        found = regression(problem)
        return np.array(found.shared) + 2 * np.array(found.own)

    once, twice = (built(given, terms)[0] for given in (graph, [graph, graph]))
    assert squares_by_node(twice) == pytest.approx(2 * squares_by_node(once), rel=1e-4)
    same_people = twice.ties._replace(person_of=twice.ties.person_of % 20)
    found = squares_by_node(replace(twice, ties=same_people))
    assert found == pytest.approx(4 * squares_by_node(once), rel=1e-4)


def wave(people, arcs, silent=""):
    graph = nx.DiGraph()
    graph.add_nodes_from((one, {"silent": one in silent}) for one in people)
    graph.add_edges_from(map(tuple, arcs.split()))
    return graph


def built(waves, terms, unobserved=None, **settings):
    data = Data(waves, None, None, None, unobserved, None, None)
    config, source = configured("test", data, settings, {"model": {"terms": terms}})
    return problem_task(config, source, to_fit=False).compute(scheduler="sync")


def free_arcs(problem):
    """By wave, the arcs that a chain may change."""
    ties, found = problem.ties, {}
    pairs = np.indices((len(ties.ids),) * 2, np.int32).reshape(2, -1).T.copy()
    for i, j in pairs[inspect_pairs(ties.graph(), problem.rules, pairs)[1]]:
        found.setdefault(ties.network_names[ties.network_of[i]], set()).add(
            ties.ids[i] + ties.ids[j]
        )
    return found


def among(people):
    return {i + j for i in people for j in people if i != j}


def counts(problem):
    return dict(zip(problem.labels, problem.observed(problem.ties.graph()).tolist(), strict=True))


TURNOVER = [wave("abcd", "ab bc cd da"), wave("abce", "ab cb ea"), wave("abcde", "ab ae dc ea")]
TURNOVER[0].add_node("z")  # with no isolate, the reader doubts who is absent


def test_a_joiner_is_held_for_one_wave_and_a_leavers_ties_are_gone():
    problem, reading = built(TURNOVER, 'edges + memory("autoregression") + delrecip')
    assert free_arcs(problem) == {"2": among("abc"), "3": among("abce")}
    assert counts(problem) == {"edges": 7, "memory.autoregression": 3, "delrecip": 2}
    (warning,) = reading.warnings
    assert "the ties of 2 joiners in the wave of joining are held" in warning
    assert "approximate" not in warning

    problem, reading = built(TURNOVER, "edges + memory", model={"joiners": "drop"})
    assert free_arcs(problem) == {"2": among("abc"), "3": among("abce")}
    assert counts(problem) == {"edges": 5, "memory.stability": 3 - 2}
    assert reading.warnings == ["The wave of joining is left out for 2 joiners."]


def test_only_the_waves_that_a_term_reads_must_have_the_person():
    problem, _ = built(TURNOVER, 'edges + memory("innovation", lag=2)')
    assert free_arcs(problem) == {"3": among("abcd")}
    assert counts(problem) == {"edges": 4, "memory.innovation.lag2": 3}


@pytest.mark.parametrize(("term", "is_exact"), [("ttriple", True), ("Persist(~ttriple)", False)])
def test_an_earlier_gap_matters_only_to_a_term_that_reads_across_it(term, is_exact):
    waves = [wave("abcd", "ab bc", silent="d"), wave("abcd", "ab da")]
    _, reading = built(waves, f"edges + {term} + memory", network={"non_respondents": "silent"})
    assert reading.network["past"]["exact"] == is_exact


@pytest.mark.parametrize("term", ["mutual", "ttriple"])
def test_pairs_that_were_unobserved_are_held_both_ways(term):
    waves = [wave("abcde", "ab bc ad", silent="d"), wave("abcde", "ab da"), wave("abcde", "ba")]
    unobserved = {"1": [("c", "a")], "2": [("e", "b")]}
    problem, reading = built(
        waves, f"edges + {term} + memory", unobserved, network={"non_respondents": "silent"}
    )
    assert free_arcs(problem) == {
        "2": among("abce") - {"ac", "ca", "eb"},
        "3": among("abcde") - {"be", "eb"},
    }
    (warning,) = reading.warnings
    assert "1 non-respondent in the wave after and 2 pairs unobserved" in warning
    assert ("approximate" in warning) == (term == "ttriple")


def test_the_past_passes_through_products_and_filters():
    terms = 'timecov():memory("loss") + F(~mutual, ~delrecip == 0) + S(~delrecip, ~silent == 0)'
    waves = [wave("abcd", "ab cd", "d"), wave("abcd", "ab ba ac ca dc", "d"), wave("abcd", "ac")]
    assert list(counts(built(waves, terms)[0]).values()) == [-2 - 3, 1, 1 + 1]


def test_stability_lists_only_the_earlier_ties():
    problem, *_ = of_files("edges + memory")
    assert len(problem.model.list_items) < len(problem.ties.arcs)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("edges + memory(lag=5)", "needs 6 waves or more, but the data have 5"),
        ("edges + memory(lag=0)", "lag must be a whole number from 1"),
        ('edges + memory("recall")', "type must be one of stability, autoregression"),
        ("edges + timecov(transform=function(t) log(t - 2))", "no finite value at t = 1"),
        ("edges + timecov(transform=spline)", "cannot use transform"),
        ("edges + timecov(far)", "there is no such covariate"),
    ],
)
def test_bad_terms_are_refused(terms, message):
    with pytest.raises(InputError, match=re.escape(message)):
        of_files(terms)


def test_one_network_is_no_series():
    with pytest.raises(InputError, match="needs 2 waves or more, but the data have 1"):
        built(TURNOVER[0], "edges + memory")
