"""How often intervals hold the truth when a fifth of the ages are missing."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import Row
from pipeline.config.load import Config
from pipeline.preprocess.graph import problem_task
from pipeline.preprocess.model.problem import Problem
from pipeline.preprocess.network import Network
from pipeline.store.result import Z_95
from pipeline.workflows.fit.rounds import fit_in_memory
from pipeline.workflows.simulate.draw import Design, Parameters, draw_network

TRUTH = {
    "Arc": -4.6,
    "Reciprocity": 1.5,
    "AltKTrianglesT": 0.4,
    "AltTwoPathsT": -0.1,
    "ContinuousSender(age)": 0.03,
    "Diff(age)": -0.04,
    "Matching(class)": 1.2,
}
_NODES, _MISSING = 120, 24
_NETWORKS = {"hold": 400, "zero": 50}  # by the value of model.missing_attributes
_ROUGH = {"chains": 2, "tolerance": 0.2, "max_t_ratio": 0.3}  # the errors include the noise


def coverage(folder: Path) -> Iterator[Row]:
    truth = np.array(list(TRUTH.values()))
    for rule, count in _NETWORKS.items():
        fits = [_kept(folder, rule, number) for number in range(count)]
        estimate, se = np.array([fit for fit in fits if fit]).swapaxes(0, 1)
        yield Row(f"{rule}: fits that converged", len(se), count)
        covered = (abs(estimate - truth) <= Z_95 * se).mean(axis=0)
        for t, term in enumerate(TRUTH):
            yield Row(f"{rule}, {term}: coverage", 100 * covered[t], unit="%")
            yield Row(f"{rule}, {term}: mean, and the truth", estimate[:, t].mean(), truth[t])


def _kept(folder: Path, rule: str, number: int) -> list[list[float]]:
    path = folder / f"{rule}-{number}.json"
    if not path.exists():
        path.with_suffix(".partial").write_text(json.dumps(_fit(rule, number)))
        path.with_suffix(".partial").replace(path)
    return list(json.loads(path.read_bytes()))


def _fit(rule: str, number: int) -> list[list[float]]:
    """The estimates and their standard errors; or nothing, if the fit did not converge."""
    model = {"terms": list(TRUTH), "missing_attributes": rule}
    config = Config.model_validate({"model": model, "estimation": _ROUGH | {"seed": number}})
    rng = np.random.default_rng(number)
    nodes = pd.DataFrame({"age": rng.uniform(20, 60, _NODES), "class": np.arange(_NODES) // 20.0})

    def problem_of(arcs: np.ndarray) -> Problem:
        network = Network(np.arange(_NODES), arcs, nodes)
        problem: Problem = problem_task(config, lambda _: network).compute(scheduler="sync")[0]
        return problem

    empty, theta = problem_of(np.zeros((0, 2), np.int32)), np.array(list(TRUTH.values()))
    design = Design(empty.model, empty.rules, empty.ties, Parameters(theta, 0 * theta, _NODES**2))
    arcs = draw_network(design, 1, number).arcs
    nodes.loc[rng.choice(_NODES, _MISSING, replace=False), "age"] = np.nan
    fit = fit_in_memory(problem_of(arcs), config.estimation)[0]
    se = np.sqrt(fit.covariance.diagonal())
    return [fit.estimate.tolist(), se.tolist()] if fit.verdict == "converged" else []
