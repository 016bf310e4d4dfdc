"""Whether closure is told from hubs, on networks in which each node has an effect of its own.

No fit is told those effects. Each network's results are kept, so a study goes on where it stopped.
"""

import json
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from benchmarks.measure import ROOT, Row
from pipeline.config.load import Config, validate
from pipeline.preprocess.graph import problem_task
from pipeline.preprocess.model.problem import Problem
from pipeline.preprocess.model.start import find_start
from pipeline.preprocess.network import Network
from pipeline.store.result import Z_95
from pipeline.workflows.fit.rounds import fit_in_memory
from pipeline.workflows.simulate.design import from_config
from pipeline.workflows.simulate.draw import Lengths, Simulator

_LEVEL = 0.05
_ROUGH = {"tolerance": 0.2, "max_t_ratio": 0.3, "chains": 2}  # the errors include the noise


class Truth(NamedTuple):
    directed: bool
    nodes: int
    density: float
    theta: dict[str, float]
    spread: float = 0.9  # of the nodes' effects, in log-odds
    burn_in: int = 2000  # proposals a node; a sweep takes about 4

    @property
    def effects(self) -> list[str]:
        directed = ["ContinuousSender(a)", "ContinuousReceiver(b)"]
        return directed if self.directed else ["nodecov(a)"]

    @property
    def edges(self) -> str:
        return "Arc" if self.directed else "Edge"

    @property
    def stars(self) -> list[str]:
        return ["AltInStars", "AltOutStars"] if self.directed else ["AltStars"]


_ARCS = {"Reciprocity": 2.0, "AltKTrianglesT": 0.4, "Matching(group)": 1.0}
SMALL = {
    "no closure": Truth(False, 200, -4.3, {"AltKTriangles": 0.0, "Matching(group)": 1.0}),
    "undirected": Truth(False, 200, -5.1, {"AltKTriangles": 0.5, "Matching(group)": 1.0}),
    "directed": Truth(True, 200, -5.6, _ARCS),
}
_CLUSTERED = Truth(False, 200, -6.0, {"AltKTriangles": 1.1, "Matching(group)": 1.5}, spread=0.6)
LARGE = Truth(False, 25_000, -8.96, {"AltKTriangles": 0.5, "Matching(group)": 1.0}, 0.7, 400)


def given_degrees(folder: Path, networks: int = 200) -> Iterator[Row]:
    for name, truth in SMALL.items():
        yield from _scores(name, truth, _kept(folder / name, networks, _fitted, truth))


def at_100_000_ties(folder: Path, networks: int = 300) -> Iterator[Row]:
    yield from _scores("large", LARGE, _kept(folder, networks, _fitted, LARGE))


def degree_test(folder: Path, networks: int = 100) -> Iterator[Row]:
    """How often it speaks of a true model, and of one with stars in place of the effects."""
    for name, truth in (SMALL | {"clustered": _CLUSTERED}).items():
        found = _kept(folder / name, networks, _tested, truth)
        for model in found[0]:
            marked = np.mean([one[model] < _LEVEL for one in found])
            yield Row(f"{name}, {model}: marked", 100 * marked, unit="%")


def _kept(folder: Path, networks: int, work: Callable[..., Any], truth: Truth) -> list[Any]:
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / f"{number}.json" for number in range(networks)]
    for number, path in enumerate(paths):
        if not path.exists():
            path.with_suffix(".partial").write_text(json.dumps(work(truth, number)))
            path.with_suffix(".partial").replace(path)
    return [json.loads(path.read_bytes()) for path in paths]


def _config(truth: Truth, terms: list[str], **sections: Any) -> Config:
    keys = {"network": {"directed": truth.directed}, "model": {"terms": terms}}
    return validate(keys | sections, ROOT, "the study")


def draw(truth: Truth, seed: int) -> Network:
    theta = {truth.edges: truth.density} | dict.fromkeys(truth.effects, truth.spread) | truth.theta
    attributes = {"a": {"sd": 1}, "b": {"sd": 1}, "group": {"levels": 3}}
    keys = {"nodes": truth.nodes, "theta": [*theta.values()], "attributes": attributes}
    source, _ = from_config(_config(truth, [*theta], simulate=keys | {"seed": seed}))
    moments = Simulator.fresh(source.design, Lengths(truth.burn_in * truth.nodes), seed).run()
    arcs = next(filter(None, moments)).arcs
    assert source.attributes is not None
    return Network(np.arange(truth.nodes), arcs, source.attributes, truth.directed, 0)


def _problem(config: Config, network: Network) -> Problem:
    problem: Problem = problem_task(config, lambda _: network).compute(scheduler="sync")[0]
    return problem


def _fitted(truth: Truth, number: int) -> dict[str, Any]:
    network, began = draw(truth, number), time.process_time()
    effort = {} if truth == LARGE else _ROUGH
    sections = {"constraints": "~degrees", "estimation": effort | {"seed": number}}
    config = _config(truth, [*truth.theta], **sections)
    fit = fit_in_memory(_problem(config, network), config.estimation)[0]
    return {
        "ties": len(network.arcs),
        "seconds": time.process_time() - began,
        "verdict": fit.verdict,
        "estimate": fit.estimate.tolist(),
        "se": np.sqrt(fit.covariance.diagonal()).tolist(),
    }


def _tested(truth: Truth, number: int) -> dict[str, float]:
    def p_value(network: Network, *terms: str) -> float:
        problem = _problem(_config(truth, [truth.edges, *terms, *truth.theta]), network)
        return find_start(problem, problem.ties.graph())[0].degree_p

    with_hubs = draw(truth, number)
    alike = draw(truth._replace(spread=0.0, density=truth.density + truth.spread**2), number)
    return {
        "true, nodes alike": p_value(alike),
        "true, with the effects": p_value(with_hubs, *truth.effects),
        "stars in place of the effects": p_value(with_hubs, *truth.stars),
    }


def _scores(name: str, truth: Truth, networks: list[dict[str, Any]]) -> Iterator[Row]:
    converged = [one for one in networks if one["verdict"] == "converged"]
    yield Row(f"{name}: converged", len(converged), len(networks))
    for key in ("ties", "seconds"):
        yield Row(f"{name}: mean {key}", np.mean([one[key] for one in networks]))
    estimate, se = (np.array([one[key] for one in converged]) for key in ("estimate", "se"))
    errors = estimate - [*truth.theta.values()]
    for term, error, own in zip(truth.theta, errors.T, se.T, strict=True):
        yield Row(f"{name}, {term}: coverage", 100 * np.mean(abs(error) <= Z_95 * own), unit="%")
        z = error / own.mean()
        yield Row(f"{name}, {term}: bias, and its error", z.mean(), stats.sem(z), "se")
