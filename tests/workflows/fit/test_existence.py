"""Refusals and verdicts on random small problems, against a list of every possible network."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog, minimize
from scipy.special import logit, logsumexp

from pipeline.config.load import Config, load_config
from pipeline.errors import NoEstimateError
from pipeline.preprocess.graph import preparation_task
from pipeline.preprocess.model import gains
from pipeline.preprocess.model.existence import check_joint_limits
from pipeline.preprocess.network import Network
from pipeline.workflows.fit.rounds import fit_in_memory
from tests.fits import fit
from tests.networks import random_arcs, write_model

GROUP, AGE = np.array([0, 0, 1, 1, 0, 1]), np.array([1.0, 2, 4, 3, 7, 5])


def cells(x):
    return x.sum(axis=(1, 2))


def statistic(term, x, directed):
    """A term's value in each of a stack of adjacency matrices."""
    group, age, ends = GROUP[: x.shape[1]], AGE[: x.shape[1]], 1 if directed else 2
    return {
        "edges": lambda: cells(x) / ends,
        "nodematch(g)": lambda: cells(x * (group[:, None] == group)) / ends,
        "absdiff(age)": lambda: cells(x * abs(age[:, None] - age)) / ends,
        "nodecov(age)": lambda: cells(x * (age[:, None] + age)) / ends,
        "Receiver(g)": lambda: cells(x * group),
        "Activity(g)": lambda: cells(x * group),
        "mutual": lambda: cells(x * x.swapaxes(1, 2)) / 2,
        "ttriple": lambda: cells(x * (x @ x)),
        "triangle": lambda: cells(x * (x @ x)) / 6,
        "istar(2)": lambda: (x.sum(axis=1) * (x.sum(axis=1) - 1)).sum(axis=1) / 2,
        "kstar(2)": lambda: (x.sum(axis=1) * (x.sum(axis=1) - 1)).sum(axis=1) / 2,
        "idegree(1)": lambda: (x.sum(axis=1) == 1).sum(axis=1),
        "degree(2)": lambda: (x.sum(axis=1) == 2).sum(axis=1),
    }[term]()


DYADIC = ["nodematch(g)", "absdiff(age)", "nodecov(age)"]
TERMS = {
    True: [*DYADIC, "Receiver(g)", "mutual", "ttriple", "istar(2)", "idegree(1)"],
    False: [*DYADIC, "Activity(g)", "triangle", "kstar(2)", "degree(2)"],
}
DESIGNS = {
    True: ["free", "edges", "odegrees", "idegrees", "bound", "no mutual", "citation", "unobserved"],
    False: ["free", "edges", "bound", "blocks", "held", "unobserved"],
}
HELD_TOO = 1000  # from this seed on, a node lacks its attributes under the constraints too


class Case:
    """A random network, terms and design; and the statistics of every network that it allows."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        directed = bool(seed % 2)
        self.design = design = DESIGNS[directed][seed // 2 % len(DESIGNS[directed])]
        n = 4 if directed else 6 if design in ("blocks", "held") else 5
        pairs = np.array(
            list((itertools.permutations if directed else itertools.combinations)(range(n), 2))
        )
        x = np.zeros((2 ** len(pairs), n, n), np.int8)
        x[:, *pairs.T] = np.arange(len(x))[:, None] >> np.arange(len(pairs)) & 1
        x = x if directed else x + x.swapaxes(1, 2)
        last, limits = np.arange(n) == n - 1, {}
        nodes = pd.DataFrame({"g": GROUP[:n] * 1.0, "age": AGE[:n], "late": np.arange(n) > 0})
        nodes["room"] = 1.0 * (np.arange(n) < 4)
        if design == "bound":
            x, limits = x[x.sum(axis=2).max(axis=1) <= 2], {"max_out_degree": 2}
        elif design == "no mutual":
            x, limits = x[cells(x * x.swapaxes(1, 2)) == 0], {"mutual": False}
        elif design == "blocks":
            x, limits = x[cells(x[:, :4, 4:]) == 0], {"blocks": "room"}
        seen = x[rng.integers(1, len(x))]

        choices = [*DYADIC, TERMS[directed][3]] if design == "unobserved" else TERMS[directed]
        self.terms = list(map(str, rng.choice(choices, rng.integers(1, 3), replace=False)))
        hidden = pairs[:0]
        if design in ("edges", "odegrees", "idegrees"):
            axes = {"edges": (-2, -1), "odegrees": -1, "idegrees": -2}[design]
            same = (x.sum(axis=axes) == seen.sum(axis=axes)).reshape(len(x), -1).all(axis=1)
            x, limits = x[same], {"fixed": design}
            self.terms = [t for t in self.terms if design != "idegrees" or t[0] not in "iR"]
            self.terms = self.terms or ["mutual"]
        else:
            self.terms.insert(0, "edges")
        if design == "citation":
            x, limits = x[(x[:, 0] == seen[0]).all(axis=1)], {"citation": "late"}
        if design == "held" or (seed >= HELD_TOO and design != "unobserved"):
            x = x[((x[:, -1] == seen[-1]) & (x[..., -1] == seen[:, -1])).all(axis=1)]
            nodes.loc[last, ["g", "age"]] = np.nan
            self.terms += ["absdiff(age)"] * (not any("(g)" in t or "age" in t for t in self.terms))
        elif design == "unobserved":  # the pairs are independent, so these just drop out
            hidden = pairs[np.sort(rng.choice(len(pairs), 3, replace=False))]
            x, seen = x[~x[:, *hidden.T].any(axis=1)], seen.copy()
            seen[*hidden.T] = 0
            seen = seen if directed else seen * seen.T

        x = np.r_[seen[None], x].astype(float)
        z = np.stack([statistic(term, x, directed) for term in self.terms], axis=1)
        self.dz, self.counts = np.unique(z[1:] - z[0], axis=0, return_counts=True)
        arcs = pairs[seen[*pairs.T] > 0].astype(np.int32)
        self.network = Network(
            np.arange(n), arcs, nodes * 1.0, directed, unobserved=hidden.astype(np.int32)
        )
        rough = {"chains": 2, "tolerance": 0.15, "max_t_ratio": 0.2, "max_sweeps": 3000, "folds": 1}
        keys = {"model": {"terms": self.terms}, "constraints": limits, "estimation": rough}
        self.config = Config.model_validate(keys | {"network": {"directed": directed}})

    def has_estimate(self):
        """Whether the observed statistics are strictly inside the hull of the possible ones."""
        zeros = np.zeros(len(self.terms))
        inside = linprog(np.zeros(len(self.dz)), A_eq=self.dz.T, b_eq=zeros, bounds=(1, None))
        return inside.success and np.linalg.matrix_rank(self.dz) == len(self.terms)

    def estimate(self):
        start = np.zeros(len(self.terms))
        return minimize(lambda theta: logsumexp(self.dz @ theta, b=self.counts), start).x

    def prepare(self):
        return preparation_task(self.config, lambda _: self.network).compute(scheduler="sync")


def outcome(seed, fits=True):
    """What became of a case, having checked that its enumeration agrees."""
    case = Case(seed)
    ready, exists, about = case.prepare(), case.has_estimate(), (seed, case.design, case.terms)
    if isinstance(ready.prepared, NoEstimateError):
        assert not exists, (*about, str(ready.prepared))
        return "refused"
    # Nothing but a bound on degrees keeps the limit of a sum over single arcs from being proved.
    if case.design != "bound" and set(case.terms) <= {"edges", *DYADIC, "Receiver(g)"}:
        assert exists or case.design == "no mutual", about
    if not fits:
        return "accepted"
    found = fit_in_memory(ready.problem, case.config.estimation)[0]
    if found.verdict == "not_converged":
        assert not (exists and "infinity" in " ".join(found.reasons)), (*about, found.reasons)
        return "missed" if exists else "stopped"
    assert exists, (*about, found.verdict, found.estimate)
    if found.verdict == "converged":
        assert (abs(found.estimate - case.estimate()) < 0.6 * found.data_se).all(), about
    return found.verdict


def test_no_refusal_is_contradicted():
    outcomes = [outcome(seed, fits=False) for seed in range(32)]
    assert 4 < outcomes.count("refused") < 28


@pytest.mark.parametrize("seed", [7, 12, 13, 20, 21, 22, 25, 117, 146, 290, 1003, 1005])
def test_no_verdict_is_contradicted(seed):
    assert outcome(seed) != "missed"


def test_chances_that_round_to_1_are_no_maximum_of_the_pseudolikelihood():
    case = Case(100)
    settings = case.config.estimation.model_copy(update={"method": "mple"})
    assert not case.has_estimate()
    assert fit_in_memory(case.prepare().problem, settings)[0].verdict == "not_converged"


@pytest.fixture(params=[60, 61], ids=["every pair visited", "too many pairs"])
def n_nodes(request, monkeypatch):
    monkeypatch.setattr(gains, "_MOST_NODES", 60 if request.param == 60 else 20)
    return request.param


def prepared(path, *changes):
    return preparation_task(load_config(path, changes)).compute(scheduler="sync")


def with_covariate(folder, n_nodes, arcs, pairs, values, terms, **sections):
    rows = "".join(f"{i},{j},{v}\n" for (i, j), v in zip(pairs, values, strict=True))
    (folder / "w.csv").write_text(f"source,target,value\n{rows}")
    sections["network"] = {"covariates": {"w": "w.csv"}} | sections.get("network", {})
    sections["model"] = {"terms": terms} | sections.get("model", {})
    silent = {"silent": (np.arange(n_nodes) < 5) * 1}
    return write_model(folder, n_nodes=n_nodes, arcs=arcs, columns=silent, **sections)


@pytest.mark.parametrize("fixed", [[], ["constraints.fixed=edges"], ["constraints.fixed=idegrees"]])
def test_ties_that_all_lie_within_groups_are_refused_under_each_constraint(
    tmp_path, n_nodes, fixed
):
    arcs = random_arcs(n_nodes)
    within = arcs[arcs[:, 0] % 3 == arcs[:, 1] % 3]
    ready = prepared(write_model(tmp_path, ["Arc", "Matching(team)"], n_nodes, within), *fixed)
    assert "Matching(team) to plus infinity" in str(ready.prepared)


@pytest.mark.parametrize("term", ["nodeofactor(silent)", "edgecov(w)"])
def test_what_lies_only_on_unobserved_pairs_is_not_taken_never_to_occur(tmp_path, n_nodes, term):
    arcs, network = random_arcs(n_nodes), {"non_respondents": "silent"}
    path = with_covariate(
        tmp_path,
        n_nodes,
        arcs[arcs[:, 0] >= 5],
        [(0, 9), (1, 7)],
        [1, 1],
        f"edges + {term}",
        network=network,
    )
    assert "no observed pair can change" in str(prepared(path).prepared)


def test_a_degree_that_missing_ties_may_hide_is_left_to_the_chains(tmp_path):
    arcs = random_arcs(60, 2)
    arcs = arcs[arcs[:, 0] >= 2]
    arcs = arcs[np.bincount(arcs[:, 1])[arcs[:, 1]] < 5]
    columns, network = {"silent": (np.arange(60) < 2) * 1}, {"non_respondents": "silent"}
    terms, rough = (
        {"terms": "edges + idegree(5)"},
        {"folds": 1, "tolerance": 0.2, "max_t_ratio": 0.3},
    )
    path = write_model(
        tmp_path, arcs=arcs, columns=columns, network=network, model=terms, estimation=rough
    )
    ready, found = prepared(path), fit(path)
    assert (ready.observed[1], np.isnan(ready.problem.fixed[1])) == (0, True)
    assert found.verdict == "not_converged"
    assert "hardly ever differ in idegree5" in found.reasons[0]


def test_a_count_of_0_among_the_complete_pairs_is_fixed_whatever_the_held_ties(tmp_path):
    arcs = random_arcs(60)
    arcs = arcs[(arcs[:, 0] % 3 != arcs[:, 1] % 3) | (arcs < 9).any(axis=1)]
    terms, age = {"terms": "edges + nodematch(team) + absdiff(age)"}, [""] * 9 + [*range(51)]
    ready = prepared(write_model(tmp_path, arcs=arcs, columns={"age": age}, model=terms))
    assert (ready.observed[1] > 0, ready.problem.fixed[1]) == (True, -np.inf)
    assert not isinstance(ready.prepared, NoEstimateError)


def test_a_pair_that_the_sample_misses_still_gives_an_estimate(tmp_path, n_nodes):
    """Every pair of a rare level is tied but one, and the sample lacks that one."""
    arcs = [*random_arcs(n_nodes - 3), *itertools.permutations(range(n_nodes - 3, n_nodes), 2)][:-1]
    rare = {"rare": (np.arange(n_nodes) >= n_nodes - 3) * 1}
    ready = prepared(write_model(tmp_path, ["Arc", "Interaction(rare)"], n_nodes, arcs, rare))
    assert not isinstance(ready.prepared, NoEstimateError)
    check_joint_limits(ready.problem, ready.graph, np.array([*arcs, (0, n_nodes - 1)]))


@pytest.mark.parametrize(("directed", "folds"), [(False, 1), (True, 2)])
def test_a_sparse_covariate_has_its_closed_form(tmp_path, directed, folds):
    pairs = np.unique(np.sort(random_arcs(2000, 0.3, 0), axis=1), axis=0)
    before, arcs = pairs[:200], pairs[100:]
    covariate = {"file": "w.csv", "symmetric": not directed}
    network = {"directed": directed, "covariates": {"w": covariate}}
    path = with_covariate(
        tmp_path, 2000, arcs, before, [1] * 200, "edges + edgecov(w)", network=network
    )
    found = fit(path, f"estimation.folds={folds}", "estimation.tolerance=0.1")
    others = logit((len(arcs) - 100) / (2000 * 1999 / (2 - directed) - 200))
    assert found.verdict != "not_converged"
    assert (abs(found.estimate - [others, -others]) < 0.4 * found.data_se).all()


@pytest.mark.parametrize(("offset", "tied"), [(-9999, 0), (-9999, 2), (9999, 30), (-1e300, 0)])
def test_a_large_offset_settles_its_pairs_and_leaves_the_others(tmp_path, offset, tied):
    pairs = np.random.default_rng(0).permutation(list(itertools.permutations(range(20), 2)))
    terms, keys = "edges + offset(edgecov(w))", {"offset_coef": [offset]}
    path = with_covariate(
        tmp_path, 20, pairs[30 - tied : 70], pairs[:30], [1] * 30, terms, model=keys
    )
    found = fit(path, "estimation.max_sweeps=3000")
    # The score counts a tie that the offset rules out, since no simulated network has it.
    expected = logit((40 + tied * (offset < 0)) / 350)
    assert found.verdict == "converged"
    assert abs(found.estimate[0] - expected) < 0.2 * found.data_se[0]
