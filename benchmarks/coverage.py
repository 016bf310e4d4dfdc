"""How often the intervals of fits on folds, and of the pseudo-likelihood, hold the truth."""

import json
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.measure import ROOT, Row
from pipeline.config.estimation import EstimationSettings
from pipeline.config.load import load_config
from pipeline.preprocess.model.problem import Problem
from pipeline.reduce.draws import Fit
from pipeline.store.result import Z_95
from pipeline.workflows.fit.rounds import fit_in_memory
from pipeline.workflows.simulate.design import from_config
from pipeline.workflows.simulate.draw import draw_network

MODELS = ("binary", "categorical", "clustered")
_NETWORKS = 200
_FIRST = 200  # the standard errors were mostly designed on the networks before it
_ON_THE_WHOLE = 3  # of them give the standard errors of maximum likelihood
_ROUGH = {"tolerance": 0.3, "max_t_ratio": 0.3}  # to save time; the errors include the noise
Ways = dict[str, dict[str, Any]]
EVERY_FOLD: Ways = {
    "4 folds": {"folds": 4, **_ROUGH},
    "16 folds": {"folds": 16, **_ROUGH},
    "mple": {"method": "mple"},
}
FEW_FOLDS: Ways = {
    "4 of 64 folds": {"folds": 64, "folds_used": 4, **_ROUGH},
    "16 of 256 folds": {"folds": 256, "folds_used": 16, **_ROUGH},
}


def coverage(folder: Path, ways: Ways, networks: int = _NETWORKS) -> Iterator[Row]:
    with ProcessPoolExecutor() as executor:
        work = [(model, _FIRST + k) for k in range(networks) for model in MODELS]
        found = list(executor.map(partial(_kept, folder, ways), work))
    for k, model in enumerate(MODELS):
        yield from _scores(model, ways, found[k :: len(MODELS)])


def _kept(folder: Path, ways: Ways, work: tuple[str, int]) -> dict[str, Any]:
    path = folder / "{}-{}.json".format(*work)
    if not path.exists():
        path.with_suffix(".partial").write_text(json.dumps(_fits(ways, *work)))
        path.with_suffix(".partial").replace(path)
    return dict(json.loads(path.read_bytes()))


def _fits(ways: Ways, model: str, number: int) -> dict[str, Any]:
    source, empty = from_config(load_config(ROOT / "examples" / "paper" / f"{model}.toml"))
    ties = empty.ties._replace(arcs=draw_network(source.design, 1, number).arcs)
    problem = Problem(empty.terms, ties, empty.model, empty.rules)

    def fit(**keys: Any) -> Fit:
        return fit_in_memory(problem, EstimationSettings(seed=number, **keys))[0]

    tried = {name: fit(**keys) for name, keys in ways.items()}
    fits = {name: one for name, one in tried.items() if one.verdict in ("composite", "mple")}
    is_early = number < _FIRST + _ON_THE_WHOLE
    if is_early and (whole := fit(folds=1, **_ROUGH)).verdict == "converged":
        fits["whole"] = whole
    return {
        "terms": problem.labels,
        "truth": source.design.parameters.theta.tolist(),
        "moves": any(one.moving is not None and one.moving.any() for one in tried.values()),
        "fits": {
            name: [one.estimate.tolist(), np.sqrt(one.covariance.diagonal()).tolist()]
            for name, one in fits.items()
        },
    }


def _scores(model: str, ways: Ways, networks: list[dict[str, Any]]) -> Iterator[Row]:
    def of_kind(name: str) -> np.ndarray:
        return np.array([one["fits"][name] for one in networks if name in one["fits"]])

    terms, truth, best = networks[0]["terms"], networks[0]["truth"], of_kind("whole")[:, 1]
    for name in ways:
        estimate, se = of_kind(name).swapaxes(0, 1)
        yield Row(f"{model}, {name}: usable fits", len(se), len(networks))
        covered = (abs(estimate - truth) <= Z_95 * se).mean(axis=0)
        spread = np.sqrt(((estimate - truth) ** 2).mean(axis=0))
        for t, term in enumerate(terms):
            yield Row(f"{model}, {name}, {term}: coverage", 100 * covered[t], unit="%")
            work = f"{model}, {name}, {term}: RMSE, and maximum likelihood's se"
            yield Row(work, spread[t], best[:, t].mean())
    flagged = sum(one["moves"] for one in networks)
    yield Row(f"{model}: some term said to move with the folds", flagged, len(networks))
