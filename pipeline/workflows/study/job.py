"""Running a study into a folder."""

import hashlib
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pipeline.config.estimation import EstimationSettings
from pipeline.config.load import Config
from pipeline.errors import InputError
from pipeline.preprocess.formula.terms import network_kind, position_of
from pipeline.preprocess.model.declared import check_can_fit
from pipeline.preprocess.model.dyad_scores import FORBIDDING
from pipeline.preprocess.model.problem import Problem
from pipeline.store.csv_files import csv_text
from pipeline.store.identity import study_identity
from pipeline.store.layout import STUDY
from pipeline.store.own_files import OwnFiles
from pipeline.workflows.reporter import Reporter
from pipeline.workflows.simulate.batch import open_batch
from pipeline.workflows.simulate.design import from_config, seed_of
from pipeline.workflows.simulate.job import memory_of_simulation
from pipeline.workflows.study.plots import plot_design
from pipeline.workflows.study.scores import score, with_intervals
from pipeline.workflows.study.task import study_one

MAIN_DESIGN = "full model"


@dataclass(frozen=True)
class _Design:
    name: str
    theta: np.ndarray
    networks: int
    max_sweeps: int | None = None

    @property
    def stream(self) -> int:
        """The design's random stream, from θ alone, so that reordering changes no network."""
        return int(hashlib.sha256(self.theta.tobytes()).hexdigest()[:8], 16)

    def key(self, network: int) -> str:
        return f"{self.stream:08x}-{network}" + (f"-{self.max_sweeps}" if self.max_sweeps else "")

    def estimation(self, shared: EstimationSettings) -> EstimationSettings:
        return shared.model_copy(update={"max_sweeps": self.max_sweeps or shared.max_sweeps})


def run_study(
    config: Config, out: Path, reporter: Reporter, *, fresh: bool = False, client: Any = None
) -> tuple[pd.DataFrame, pd.DataFrame, int]:
    """Returns the fits, their scores, and how many networks `max_time` left undone."""
    check_can_fit(config)
    source, problem = from_config(config)
    for warning in source.warnings:
        reporter.warn(warning)
    designs, seed = _designs(config, problem, source.design.parameters.theta), seed_of(config)
    identity = study_identity(config) | source.identity | {"simulate.seed": seed}
    # In turn, so that a study cut short has some of every design.
    planned = [
        (design, network)
        for network in range(1, max(design.networks for design in designs) + 1)
        for design in designs
        if network <= design.networks
    ]
    with open_batch("study", out, identity, fresh, STUDY, config.network.data_files) as batch:
        path, model = batch.scratch / "design.npz", problem.terms
        source.design.save(path)
        tasks = {
            d.key(n): partial(
                study_one,
                path,
                model,
                d.theta,
                d.estimation(config.estimation),
                (seed, d.stream, n),
            )
            for d, n in planned
        }
        found = batch.run(tasks, config, memory_of_simulation(source.design), reporter, client)
        results = [
            (design, network, result)
            for design in designs
            for network in range(1, design.networks + 1)
            if (result := found.get(design.key(network)))
        ]
        if not results:
            raise InputError("estimation.max_time ran out before any network was begun. Raise it.")
        fits = _fits(problem, results)
        scores = score(fits)
        _write(batch.folder.files, fits, scores)
    return fits, scores, len(planned) - len(results)


def _designs(config: Config, problem: Problem, theta: np.ndarray) -> list[_Design]:
    network = network_kind(problem.ties.directed, config.network.bipartite)
    designs = [_Design(MAIN_DESIGN, theta, config.simulate.networks)]
    for variant in config.study.variants:
        if variant.name in (design.name for design in designs):
            raise InputError(f"study.variants: the name {variant.name!r} is taken.")
        changed = theta.copy()
        for term, value in variant.theta.items():
            if not value < np.inf:
                raise InputError(f"study.variants: {term} = {value} is not a parameter value.")
            changed[position_of(term, problem.terms, network)] = max(value, FORBIDDING)
        networks = variant.networks or designs[0].networks
        designs.append(_Design(variant.name, changed, networks, variant.max_sweeps))
    return designs


def _fits(problem: Problem, results: list[tuple[_Design, int, dict[str, Any]]]) -> pd.DataFrame:
    estimated = np.flatnonzero(np.isnan(problem.fixed))
    unknown = [np.nan] * len(estimated)
    rows = [
        {
            "design": design.name,
            "network": network,
            "term": problem.labels[t],
            "true": design.theta[t],
            "estimate": result.get("estimate", unknown)[k],
            "se": result.get("se", unknown)[k],
            "outcome": result["outcome"],
            "ties": result.get("ties", np.nan),
            "stationary": result.get("stationary", False),
            "seconds": result.get("seconds", np.nan),
            "reason": result["reason"],
        }
        for design, network, result in results
        for k, t in enumerate(estimated)
    ]
    return with_intervals(pd.DataFrame(rows).astype({"estimate": float, "se": float}))


def _write(files: OwnFiles, fits: pd.DataFrame, scores: pd.DataFrame) -> None:
    for name, table in (("study_fits.csv", fits), ("study.csv", scores)):
        files.write(name, csv_text(list(table), table.itertuples(index=False)))
    for number, (name, rows) in enumerate(scores.groupby("design", sort=False), start=1):
        with files.writing(f"study_figures/design_{number}.svg") as file:
            plot_design(file, fits[fits.design == name], rows)
