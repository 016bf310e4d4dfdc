"""The errors of differences between two fits, and the CLIC's penalty, against many networks."""

import json
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.measure import Row
from pipeline.chains.checkpoints import InMemory
from pipeline.cluster.work import InProcess
from pipeline.config.estimation import EstimationSettings
from pipeline.config.load import Config
from pipeline.preprocess.graph import problem_task
from pipeline.preprocess.model.problem import Problem
from pipeline.preprocess.model.start import Prepared, find_start
from pipeline.preprocess.network import Network
from pipeline.workflows.criteria.clic import Pseudo, clic
from pipeline.workflows.criteria.effects import Side, variance_of_differences
from pipeline.workflows.criteria.held_out import auc_difference
from pipeline.workflows.fit.rounds import fit_in_memory
from pipeline.workflows.probabilities import marginal_effects
from pipeline.workflows.simulate.draw import Design, Lengths, Parameters, Simulator

TRUTH = {"Edge": -3.9, "Matching(class)": 1.2, "AltKTriangles": 0.6, "AltTwoPaths": -0.05}
_SMALL, _NODES, _NETWORKS = 2, 120, 120  # the small model has the first two terms
_ROUGH: dict[str, Any] = {"chains": 2, "tolerance": 0.15, "max_t_ratio": 0.3, "folds": 1}


def calibration(folder: Path, networks: int = _NETWORKS) -> Iterator[Row]:
    empty, theta = _problem(np.zeros((0, 2), np.int32), len(TRUTH)), np.array([*TRUTH.values()])
    design = Design(empty.model, empty.rules, empty.ties, Parameters(theta, 0 * theta, _NODES**2))
    chain = filter(None, Simulator.fresh(design, Lengths(), 1).run())
    drawn = [one.arcs for one in islice(chain, networks)]
    found = [_kept(folder, number, arcs) for number, arcs in enumerate(drawn)]
    for name in ("effect by pseudo-likelihood", "effect by maximum likelihood", "AUC"):
        difference, se = np.array([one[name] for one in found if name in one]).T
        title, covered = f"difference of {name}", abs(difference - difference.mean()) < 1.96 * se
        yield Row(f"{title}: error, and spread", np.sqrt(np.mean(se**2)), difference.std(ddof=1))
        yield Row(f"{title}: intervals that hold its mean", int(covered.sum()), len(se))
    for k, size in enumerate((_SMALL, len(TRUTH))):
        estimates = np.array([one["estimates"][k] for one in found])
        optimism = [
            _gain(own, size, estimate, estimates) - _gain(other, size, estimate, estimates)
            for own, other, estimate in zip(drawn, [*drawn[1:], drawn[0]], estimates, strict=True)
        ]
        penalty = fmean([one["penalties"][k] for one in found])
        yield Row(f"{size} terms: penalty, and the gain that is lost", penalty, fmean(optimism))
        yield Row(f"{size} terms: that one's error", np.std(optimism) / np.sqrt(networks))


def _problem(arcs: np.ndarray, n_terms: int) -> Problem:
    keys = {"network": {"directed": False}, "model": {"terms": list(TRUTH)[:n_terms]}}
    config = Config.model_validate(keys)
    nodes = pd.DataFrame({"class": np.arange(_NODES) // 20.0})
    network = Network(np.arange(_NODES), arcs, nodes, directed=False)
    problem: Problem = problem_task(config, lambda _: network).compute(scheduler="sync")[0]
    return problem


def _kept(folder: Path, number: int, arcs: np.ndarray) -> dict[str, Any]:
    path = folder / f"{number}.json"
    if not path.exists():
        path.with_suffix(".partial").write_text(json.dumps(_compared(number, arcs)))
        path.with_suffix(".partial").replace(path)
    return dict(json.loads(path.read_bytes()))


def _compared(number: int, arcs: np.ndarray) -> dict[str, Any]:
    problems, pseudos = [_problem(arcs, size) for size in (_SMALL, len(TRUTH))], []
    for problem in problems:
        start, moves, _ = find_start(problem, graph := problem.ties.graph())
        prepared = Prepared(problem.model, moves, problem.rules, start)
        store = InMemory(graph=graph, **prepared._asdict())
        pseudos.append(Pseudo(store, False, Pseudo(store, False, None).maximum()))
    thetas = [np.array(pseudo.maximum().estimate) for pseudo in pseudos]

    def of_homophily(thetas: list[np.ndarray], noise: np.ndarray) -> list[float]:
        effects = [marginal_effects(p.store, t) for p, t in zip(pseudos, thetas, strict=True)]
        sides = [Side(p, one.gradient[[1]]) for p, one in zip(pseudos, effects, strict=True)]
        gradient = effects[1].gradient[1]
        variance = variance_of_differences(sides)[0] + gradient @ noise @ gradient
        return [effects[1].values[1] - effects[0].values[1], np.sqrt(variance)]

    first, second, se = auc_difference(
        [(pseudo.store, theta) for pseudo, theta in zip(pseudos, thetas, strict=True)], _NODES
    )
    found = {
        "estimates": [theta.tolist() for theta in thetas],
        "penalties": [clic(pseudo, InProcess().run)["penalty"] for pseudo in pseudos],
        "AUC": [second - first, se],
        "effect by pseudo-likelihood": of_homophily(thetas, np.zeros((len(TRUTH), len(TRUTH)))),
    }
    fit = fit_in_memory(problems[1], EstimationSettings(seed=number, **_ROUGH))[0]
    if fit.verdict == "converged":
        exact = of_homophily([thetas[0], fit.estimate], fit.monte_carlo)
        found["effect by maximum likelihood"] = exact
    return found


def _gain(arcs: np.ndarray, size: int, estimate: np.ndarray, estimates: np.ndarray) -> float:
    """Give a network's log pseudo-likelihood at an estimate, less that at the mean estimate."""
    ties = np.zeros((_NODES, _NODES))
    ties[*arcs.T] = ties[*arcs.T[::-1]] = 1
    classes, partners = np.arange(_NODES) // 20, ties @ ties
    np.fill_diagonal(partners, np.inf)

    def through(weights: np.ndarray) -> np.ndarray:
        """Sum, over the other pairs that a tie gives a partner, the weights that they then add."""
        by_end = weights @ ties * (1 + ties)  # without the tie, each has one partner fewer
        return by_end + by_end.T

    fading = 0.5**partners
    closure = 2 * (1 - fading) + through(ties * fading)
    changes = np.array([1 + 0 * ties, classes[:, None] == classes, closure, through(fading)])
    pairs = np.triu_indices(_NODES, 1)
    odds = np.array([estimate, estimates.mean(axis=0)]) @ changes[:size, *pairs]
    return float(-np.diff((ties[pairs] * odds - np.logaddexp(0, odds)).sum(axis=1))[0])
