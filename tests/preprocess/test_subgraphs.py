"""`F()` and `S()`, beyond the statistics that test_formulas.py compares with statnet's."""

import numpy as np
import pytest
from scipy.special import logit

from ergm_kernels.counting.statistics import statistics
from ergm_kernels.terms.curved import linearised
from pipeline.errors import InputError
from tests.fits import fit, problem_of, standard_errors
from tests.networks import random_arcs, write_model


def test_a_multilevel_model_is_that_of_each_level_by_itself(tmp_path):
    """Its likelihood is a product. An attribute that only one level has is not missing."""
    (arcs, inside), ages = (random_arcs(40, 4), random_arcs(20)), [k % 7 for k in range(20)]
    arcs = np.r_[inside, arcs[(arcs >= 20).any(axis=1)]]
    own = 'edges + mutual + gwesp(0.5, fixed=TRUE) + absdiff("age")'
    terms = f"S(~{own}, ~upper) + S(~edges, upper ~ !upper) + F(~edges, ~!nodeocov(~upper == 1))"
    columns = {"upper": [1] * 20 + [0] * 20, "age": ages + [""] * 20}
    both = fit(
        write_model(
            tmp_path / "both", n_nodes=40, arcs=arcs, columns=columns, model={"terms": terms}
        )
    )
    alone = fit(
        write_model(
            tmp_path / "alone", n_nodes=20, arcs=inside, columns={"age": ages}, model={"terms": own}
        )
    )
    down, lower = ((arcs[:, 0] < 20) & (arcs[:, 1] >= 20)).sum(), (arcs[:, 0] >= 20).sum()
    right = [*alone.estimate, logit(down / 400), logit(lower / (20 * 39))]
    assert (abs(both.estimate - right) / standard_errors(both)).max() < 0.25
    assert standard_errors(both)[:4] == pytest.approx(standard_errors(alone), rel=0.2)


def test_a_filter_that_passes_every_tie_changes_nothing_even_of_a_decay(tmp_path):
    own = "gwesp(0.5) + gwodegree(0.5) + Sink + Source + AltTwoPathsTD + edgecov(old)"
    (tmp_path / "old.csv").write_text(
        "from,to\n" + "\n".join(f"{i},{j}" for i, j in random_arcs(60)[::3])
    )
    terms = f"{own} + F(~{own}, ~edges) + S(~{own}, ~age > 0)"
    keys = {"model": {"terms": terms}, "network": {"covariates": {"old": "old.csv"}}}
    problem, _ = problem_of(write_model(tmp_path, **keys))
    model, _ = linearised(problem.model, problem.curved, np.tile([2, 0.3, 1, 0.9, 0, 0, 0, 0], 3))
    plain, *within = statistics(problem.ties.graph(), model).reshape(3, -1)
    assert plain.all()
    assert np.array(within) == pytest.approx(np.array([plain, plain]))


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ("F(~edges)", "write it as in"),
        ("F(~edges, ~mutual)", "only terms of single ties"),
        ('F(~edges, ~nodefactor("team"))', "must be one statistic, but it is 2"),
        ('F(~edges, ~absdiff("age") < limit)', "with one number"),
        ('F(~cycle(5), ~nodematch("team"))', "cycle5 is not supported within it"),
        ("S(~edges, ~age > 99)", "chooses no node"),
        ("S(~edges, (age > 30) ~ (age < 40))", "is on both sides"),
        ("S(~mutual, flag ~ !flag)", "this one is bipartite"),
        ("S(~edges, ~c(1, 61))", "not every number is that of a node"),
        ("S(~nodecov(~scale(age)), ~flag)", r"scale\(\) would be of all the nodes"),
    ],
)
def test_what_cannot_be_counted_is_refused(tmp_path, terms, words):
    with pytest.raises(InputError, match=words):
        problem_of(write_model(tmp_path, model={"terms": terms}))
