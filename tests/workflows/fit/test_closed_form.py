"""Models of independent pairs, against a likelihood that is written out over whole matrices."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.special import logit, logsumexp

import pipeline
from pipeline.cli import main
from pipeline.config.estimation import EstimationSettings
from pipeline.preprocess.model.dyad_sample import kinds_of_dyads
from pipeline.reduce.pseudolikelihood import passes
from pipeline.workflows.fit.rounds import fit_in_memory
from tests.fits import dyad_closed_form, fit, problem_of, standard_errors
from tests.networks import random_arcs, result_in, write_model
from tests.preprocess.test_operators import problem_in_r

SOLVED = "estimation.closed_form=true"  # the default, which the tests' model files turn off
N = 42
NODE = np.arange(N)
TEAM, FLAG, OTHERS = NODE % 3, NODE % 4 == 0, ~np.eye(N, dtype=bool)
SAME = TEAM[:, None] == TEAM
RNG = np.random.default_rng(1)
KNOWN, LOST = (np.triu(RNG.random((N, N)) < 0.06, 1) for _ in range(2))
KNOWN |= KNOWN.T
SCORE = RNG.normal(size=N).round(2)
# What an arc adds to each statistic. None stands for the count of mutual pairs.
VALUES = {
    "edges": np.ones((N, N)),
    "mutual": None,
    'nodematch("team")': SAME,
    'nodeocov("flag")': FLAG[:, None] & (NODE >= 0),
    'absdiff("score")': abs(SCORE[:, None] - SCORE),
    "edgecov(known)": KNOWN,
    'F(~edgecov(known), ~nodematch("team"))': KNOWN & SAME,
}
USUAL = ["edges", "mutual", 'nodematch("team")', 'nodeocov("flag")']
UNDIRECTED = {"terms": ["edges", 'nodematch("team")', "edgecov(known)"], "directed": False}
CASES = {
    "directed": {},
    "undirected": UNDIRECTED,
    "every node its own kind": {"terms": [*USUAL, 'absdiff("score")']},
    "filtered covariate": {"terms": [*USUAL, 'F(~edgecov(known), ~nodematch("team"))']},
    "loops": {"free": np.ones((N, N), bool), "network": {"loops": True}},
    "two modes": UNDIRECTED
    | {"free": (NODE < 15)[:, None] != (NODE < 15), "network": {"bipartite": True, "mode": "mode"}},
    "blocks": {"free": OTHERS & (NODE[:, None] // 21 == NODE // 21), "limits": {"blocks": "room"}},
    "frozen": {"frozen": KNOWN, "limits": {"formula": "~Dyads(fix=~edgecov(known))"}},
    "no mutual pair": {"terms": ["edges", 'nodeocov("flag")'], "limits": {"mutual": False}},
    "non-respondents": {"silent": NODE % 5 < 3},
    "unobserved arcs": {"unobserved": LOST},
    "unobserved ties": UNDIRECTED | {"unobserved": LOST | LOST.T},
}


class Case:
    def __init__(
        self,
        folder,
        terms=USUAL,
        directed=True,
        free=OTHERS,
        frozen=False,
        silent=NODE < 0,
        unobserved=False,
        network=None,
        limits=None,
    ):
        self.terms, self.directed, self.no_mutual = terms, directed, "mutual" in (limits or {})
        self.hidden, self.free = (silent[:, None] | unobserved) & free, free & ~np.bool_(frozen)
        chance = np.random.default_rng(2).random((2, N, N))
        x = chance[0] < 0.1 + 0.15 * SAME + 0.2 * KNOWN
        x = x | (x.T & (chance[1] < 0.4)) if directed else np.triu(x) | np.triu(x).T
        self.x = x & ~(x.T & self.no_mutual) & free & ~self.hidden
        network = {"directed": directed, "covariates": {"known": "known.csv"}} | (network or {})
        network |= {"non_respondents": "silent"} if silent.any() else {}
        network |= {"unobserved": "lost.csv"} if np.any(unobserved) else {}
        for name, cells in (("known", KNOWN & free), ("lost", self.hidden)):
            np.savetxt(
                folder / f"{name}.csv",
                self._pairs(cells),
                "%d",
                ",",
                header="source,target",
                comments="",
            )
        columns = {
            "score": SCORE,
            "silent": silent * 1,
            "room": NODE // 21,
            "mode": 1 + (NODE >= 15),
        }
        self.model = write_model(
            folder,
            n_nodes=N,
            arcs=self._pairs(self.x),
            columns=columns,
            network=network,
            model={"terms": " + ".join(terms)},
            constraints=limits or {},
        )

    def _pairs(self, cells):
        return np.argwhere(cells if self.directed else np.triu(cells))

    @property
    def n_observed(self):
        return len(self._pairs(self.free & ~self.hidden))

    def log_likelihood(self, theta):
        by_term = dict(zip(self.terms, theta, strict=True))
        mutual = -np.inf if self.no_mutual else by_term.pop("mutual", 0.0)
        odds, possible, seen = sum(value * VALUES[term] for term, value in by_term.items()), [], []
        for out, back in itertools.product((0, 1), (0, 1)[: 1 + self.directed]):
            weight = out * odds + back * odds.T + (mutual if out and back else 0)
            may, agrees = self.free | (self.x == out), self.hidden | (self.x == out)
            if self.directed:
                stays = (self.x & OTHERS).transpose() == back
                may, agrees = (
                    may & ((self.free & OTHERS).T | stays),
                    agrees & (self.hidden.T | stays),
                )
            possible.append(np.where(may, weight, -np.inf))
            seen.append(np.where(may & agrees, weight, -np.inf))
        return np.triu(logsumexp(seen, axis=0) - logsumexp(possible, axis=0)).sum()

    def score_and_information(self, theta):
        steps, signs = 1e-3 * np.eye(len(theta)), list(itertools.product([1, -1], repeat=2))
        value = self.log_likelihood
        score = [value(theta + a) - value(theta - a) for a in steps]
        curvature = [
            [sum(s * t * value(theta + s * a + t * b) for s, t in signs) for a in steps]
            for b in steps
        ]
        return np.array(score) / 2e-3, np.array(curvature) / -4e-6


@pytest.mark.parametrize("name", CASES)
def test_the_estimate_its_errors_and_the_log_likelihood_are_exact(tmp_path, name):
    case = Case(tmp_path, **CASES[name])
    problem, config = problem_of(case.model, SOLVED)
    found, drawn = fit_in_memory(problem, config.estimation)
    assert (found.verdict, found.se_method, drawn.schedule.stages) == ("converged", "fisher", [])
    score, information = case.score_and_information(found.estimate)
    assert np.linalg.solve(information, score) == pytest.approx(0, abs=1e-5)
    assert np.linalg.inv(found.covariance) == pytest.approx(information, rel=2e-3, abs=1e-3)
    record = drawn.pseudolikelihood
    assert record.log_likelihood == pytest.approx(case.log_likelihood(found.estimate), abs=1e-6)
    assert record.pairs == case.n_observed
    kinds = kinds_of_dyads(problem.ties.graph(), problem.model, problem.rules)
    assert (kinds is None) == (name == "every node its own kind")


@pytest.mark.parametrize(
    ("formula", "is_series"),
    [
        ('N(~edges + mutual, lm=~fee) + nodematch("team")', False),
        ('Form(~edges + mutual) + Persist(~edges + nodematch("team"), lm=~.Time)', True),
    ],
)
def test_the_kinds_among_several_networks_stand_for_all_pairs(monkeypatch, formula, is_series):
    problem = problem_in_r(formula, is_series=is_series)
    assert kinds_of_dyads(problem.ties.graph(), problem.model, problem.rules)
    by_kind = fit_in_memory(problem, EstimationSettings())[0]
    monkeypatch.setattr("pipeline.preprocess.model.dyad_sample._MOST_KINDS", 0)
    by_pair = fit_in_memory(problem, EstimationSettings())[0]
    assert (by_kind.verdict, by_kind.pooled) == ("converged", None)
    assert by_kind.estimate == pytest.approx(by_pair.estimate)
    assert by_kind.covariance == pytest.approx(by_pair.covariance)


def test_billions_of_pairs_are_counted_by_kind(tmp_path):
    arcs = random_arcs(100_000, 0.5)
    found = fit(write_model(tmp_path, ["Arc", "Reciprocity"], 100_000, arcs), SOLVED)
    estimate, se = dyad_closed_form(100_000, arcs)
    assert (found.verdict, found.reasons) == ("converged", ())
    assert found.estimate == pytest.approx(estimate, abs=1e-6)
    assert standard_errors(found) == pytest.approx(se, rel=1e-4)


def test_too_many_kinds_take_passes_and_then_a_sample_which_is_owned_up_to(tmp_path, monkeypatch):
    columns = {"score": np.random.default_rng(1).normal(size=400)}
    model = write_model(tmp_path, ["Arc", "Reciprocity", "Diff(score)"], 400, columns=columns)
    exact = fit(model, SOLVED)
    monkeypatch.setattr(passes, "_FIRST_SIZE", 10_000)
    in_passes = fit(model, SOLVED)
    assert in_passes.estimate == pytest.approx(exact.estimate, abs=0.01 * exact.data_se.min())
    assert (in_passes.reasons, in_passes.monte_carlo.any()) == ((), False)
    monkeypatch.setattr(passes, "_WORK", 10_000)
    monkeypatch.setattr(passes, "_MOST_WORK", 10_000)
    sampled = fit(model, SOLVED)
    assert sampled.verdict == "converged"
    assert "weighted sample" in sampled.reasons[0]
    error = np.sqrt(sampled.monte_carlo.diagonal())
    assert (abs(sampled.estimate - exact.estimate) < 4 * error).all()


def test_targets_that_no_network_has_are_met_exactly_beside_an_offset(tmp_path):
    keys = {"terms": 'edges + nodematch("team") + offset(nodecov("one"))', "offset_coef": [0.25]}
    keys["target_stats"] = [60.5, 40.25]
    model = write_model(tmp_path, n_nodes=N, columns={"one": [1] * N}, model=keys)
    assert main(["run", str(model), "--out", str(tmp_path / "run"), "--set", SOLVED]) == 0
    result = result_in(tmp_path / "run")
    across, within = logit([20.25 / (~SAME).sum(), 40.25 / (SAME & OTHERS).sum()])
    estimates = [row["estimate"] for row in result["estimates"]]
    assert estimates == pytest.approx([across - 0.5, within - across, 0.25], abs=1e-6)
    assert (result["chains"], result["criteria"]) == ([], None)


def test_one_folder_serves_the_closed_form_and_chains_in_turn(tmp_path):
    model = write_model(tmp_path, ["Arc", "Reciprocity"], 30, estimation={"tolerance": 0.2})
    results = []
    for changes in (["--set", SOLVED], [], ["--set", SOLVED]):
        assert main(["run", str(model), "--out", str(tmp_path / "run"), *changes]) == 0
        results.append(result_in(tmp_path / "run"))
    assert results[0] == results[2]
    assert (len(results[1]["chains"]), results[1]["criteria"]) == (4, None)


@pytest.mark.parametrize("change", ["constraints.max_out_degree=20", "constraints.fixed=edges"])
def test_a_constraint_can_make_pairs_dependent(tmp_path, change):
    model = write_model(tmp_path, ["Arc", "Matching(team)"])
    assert problem_of(model)[0].is_independent
    assert not problem_of(model, change)[0].is_independent


@pytest.mark.parametrize("method", ["default", "mple"])
def test_all_that_is_said_of_the_fit_is_of_a_regression(tmp_path, capsys, method):
    arcs = random_arcs(60)
    ties, out = pd.DataFrame(arcs, columns=["source", "target"]), tmp_path / "run"
    settings = {"estimation": {"method": method}}
    result = pipeline.fit(ties, "edges + mutual", settings=settings, out=out)
    assert (result.verdict, result.details["method"]) == ("converged", method)
    assert main(["status", str(out)]) == 0
    aic, printed = result.details["criteria"]["aic"], capsys.readouterr()
    assert "has finished" in printed.out
    assert "Warning" not in printed.err
    for text in (" ".join(printed.out.split()), (out / "report.html").read_text()):
        assert "found by regression" in text
        assert f"AIC {aic:.2f};" in text
        assert not any(words in text for words in ("pseudo", "sandwich", "chain", "reproduce"))
    if method == "default":
        assert result.criteria().dropna().index.size == 6
        assert result.criteria().aic == aic
        result.gof(settings={"gof": {"networks": 40}})
        assert "Goodness of fit of one fold" not in (page := (out / "report.html").read_text())
        assert "40 networks simulated from the fitted model" in page
