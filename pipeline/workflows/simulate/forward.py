"""Running a series forward from one of its waves, several times over, into a folder."""

from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pipeline.arrays import save_records
from pipeline.chains.checkpoints import InFiles
from pipeline.cluster.work import Task, Unbroken
from pipeline.config.load import Config
from pipeline.errors import InputError
from pipeline.files import DamagedFileError
from pipeline.preprocess.graph import degree_bound, memory_of_chain, preprocessed
from pipeline.preprocess.model.declared import lags_of, terms_of
from pipeline.preprocess.model.problem import Problem, attributes_needed, node_columns, ties_of
from pipeline.preprocess.model.start import Start
from pipeline.preprocess.read.several.stacking import stacked
from pipeline.preprocess.read.values import examples
from pipeline.preprocess.series import Series, StoredSeries
from pipeline.store.csv_files import csv_text
from pipeline.store.folder import RunFolder
from pipeline.store.identity import model_identity, simulation_identity
from pipeline.store.layout import SIMULATION
from pipeline.store.network_files import write_edge_list
from pipeline.store.own_files import OwnFiles
from pipeline.store.result import theta_of
from pipeline.words import counted
from pipeline.workflows.chain import Clock
from pipeline.workflows.given_theta import given_theta
from pipeline.workflows.rebuilding import after_preprocessing, problem_on, require_same_terms
from pipeline.workflows.reporter import Reporter
from pipeline.workflows.simulate.batch import open_batch
from pipeline.workflows.simulate.design import fit_warnings, nodes_to_tie, seed_of
from pipeline.workflows.simulate.draw import Drawn
from pipeline.workflows.simulate.nodes import attributes_of, node_table
from pipeline.workflows.simulate.steps import Process, wave_drawn


@dataclass
class _Run(Unbroken):
    """One course of the process. Each wave is a task, and is kept once it is drawn."""

    number: int
    step: Callable[[int, int], None]
    left: range
    clock: Clock
    after: Collection[str] = ()

    @property
    def name(self) -> str:
        return f"network{self.number}"

    def next_task(self) -> Task | None:
        if not self.left or self.clock.is_up():
            return None
        return partial(self.step, self.number, self.left[0])

    def completed(self, result: None) -> None:
        self.left = self.left[1:]


def run_forward(
    config: Config, fit: RunFolder | None, out: Path, reporter: Reporter, fresh: bool, client: Any
) -> pd.DataFrame:
    """As `simulate`. Each network is a series of waves, and the table has a row for each wave."""
    settings, data = config.simulate, fit.sources() if fit else config.network.data_files
    if settings.format != "csv" or settings.interval or settings.chains or settings.ties:
        raise InputError(
            "Each wave of a series has a chain of its own, and each series one CSV file. Leave "
            "out simulate.format, interval, chains and ties."
        )
    stored, bound = _of_fit(fit) if fit else series_in_files(config, reporter)
    series, depth = stored.opened(config.network), max(*lags_of(config), 1)
    first = _place_of(settings.from_wave, series, depth) + 1
    # A joiner who was dropped from a wave would have no past in the next.
    holding = config.model.model_copy(update={"joiners": "hold"})
    config = after_preprocessing(config, bound).model_copy(update={"model": holding})
    process = Process(config, range(first, first + settings.steps), depth)
    problem, theta = _model(process, series, fit, reporter)
    names = list(map(series.name, process.places))
    reporter.say(_what_is_drawn(series, process.places))
    identity = simulation_identity(config) | model_identity(config, problem)
    identity |= {"simulate.seed": seed_of(config), "simulate.theta": theta.tolist()}
    with open_batch("simulate", out, identity, fresh, SIMULATION, data) as batch:
        store, ties = InFiles(batch.scratch / "design.npz", batch.scratch), len(problem.ties.arcs)
        save_records(store.prepared_file, series=stored)
        clock = Clock(ties, settings.max_time or config.estimation.max_time)
        step, places = partial(process.step, store, theta), process.places
        runs = [
            _Run(number, step, places[len(_waves(store, number, places)) :], clock)
            for number in range(1, settings.networks + 1)
        ]

        def news(*_: object) -> str:
            asked = len(runs) * len(places)
            return f"{asked - sum(len(run.left) for run in runs):,} of {counted(asked, 'wave')}"

        work = max(ties, 10 * len(problem.ties.ids))  # a guess
        batch.execute(runs, config, 2 * memory_of_chain(problem), reporter, client, news, work)
        done, rows, moving = [run.number for run in runs if not run.left], [], 0
        for number in done:
            waves = _waves(store, number, places)
            _publish(batch.folder.files, config, series, number, waves, number == done[0])
            rows += [[len(wave.arcs), *wave.statistics] for wave in waves.values()]
            moving += sum(not wave.stationary for wave in waves.values())
        index = pd.MultiIndex.from_product([done, names], names=["network", "wave"])
        table = pd.DataFrame(rows, index, ["ties", *problem.labels], float)
        flat = table.reset_index()
        batch.folder.files.write("statistics.csv", csv_text(list(flat), flat.itertuples(False)))
    if len(done) < len(runs):
        reporter.warn(f"max_time ran out after {news()}; the same command goes on.")
    if moving:
        reporter.warn(
            f"The statistics of {counted(moving, 'wave')} were not shown to have settled, so the "
            "draws may depend on where their chains started."
        )
    stationary = bool(settings.burn_in) or not moving
    table.attrs = {"complete": len(done) == len(runs), "stationary": stationary, "reason": ""}
    return table


def _of_fit(fit: RunFolder) -> tuple[StoredSeries, int | None]:
    stored = InFiles(fit.prepared, fit.work).shared("series", StoredSeries)
    return stored, fit.require_record().network["degree_bound"]


def series_in_files(config: Config, reporter: Reporter) -> tuple[StoredSeries, int | None]:
    """One network, or nodes with no ties, will do for a first wave."""
    columns = node_columns(attributes_needed(terms_of(config), config.constraints))
    if not (network := nodes_to_tie(config, columns)).stack:
        sizes = pd.DataFrame({"n": [float(network.n_nodes)]})
        network = stacked({"1": network}, sizes, True, config.network, [], [])
    network, hubs = preprocessed(config, network)
    for warning in network.warnings:
        reporter.warn(warning)
    return StoredSeries.of(network), degree_bound(config, hubs)


def _place_of(wave: int | str | None, series: Series, depth: int) -> int:
    """Find a wave by its name, or else by its number from 1."""
    names = series.names
    places = {str(k + 1): k for k in range(len(names))} | {name: k for k, name in enumerate(names)}
    if (place := places.get(names[-1] if wave is None else str(wave))) is None:
        raise InputError(
            f"simulate.from_wave: there is no wave {wave}. They are {examples(names)}."
        )
    if place + 1 < depth:
        raise InputError(
            f"The model looks {depth} waves back, and wave {names[place]} is number {place + 1}. "
            "Give simulate.from_wave a later one."
        )
    return place


def _model(
    process: Process, series: Series, fit: RunFolder | None, reporter: Reporter
) -> tuple[Problem, np.ndarray]:
    """Give the model, which must be the same at every step, and its parameters."""
    config, places = process.config, process.places
    if fit:
        problem = problem_on(config, series, list(range(len(series.waves))), {})
        result, start = fit.read_result(), InFiles(fit.prepared, fit.work).shared("start", Start)
        known, estimated = theta_of(result), start.estimated
        plain = "The fit is tapered, but its waves are drawn from the plain model."
        for warning in [plain] * bool(result["taper"]) + fit_warnings(result):
            reporter.warn(warning)
    else:
        problem = process.problem(series, places[0], {})
        known, estimated = problem.fixed, np.isnan(problem.fixed)
    if places[-1] >= len(series.waves):
        require_same_terms(problem, process.problem(series, places[-1], {}), "go beyond the data")
    theta = given_theta("simulate.theta", config.simulate.theta, problem.labels, known, estimated)
    return problem, theta


def _what_is_drawn(series: Series, places: range) -> str:
    last, start = series.names[-1], series.wave(places[0] - 1)
    return (
        f"Drawing {counted(len(places), 'wave')} after wave {series.name(places[0] - 1)}."
        + f" Up to wave {last}, who is there and their attributes are as observed."
        * (places[0] < len(series.waves))
        + f" After wave {last}, only the ties and the time change."
        * (places[-1] >= len(series.waves))
        + " Non-respondents and unobserved pairs are held for the first step."
        * bool(len(start.non_respondents) + len(start.unobserved))
    )


def _waves(store: InFiles, number: int, places: range) -> dict[int, Drawn]:
    """Read a run's waves as far as they have been drawn."""
    found = {}
    with suppress(DamagedFileError):
        for place in places:
            found[place] = wave_drawn(store, number, place)
    return found


def _publish(
    files: OwnFiles,
    config: Config,
    series: Series,
    number: int,
    waves: dict[int, Drawn],
    with_nodes: bool,
) -> None:
    network = series.stacked(list(waves), {place: wave.arcs for place, wave in waves.items()})
    with files.writing(f"networks/network_{number}.csv") as file:
        write_edge_list(file, ties_of(network), network.arcs, "wave")
    if with_nodes:
        read = network.attributes.filter(regex="^[^~]")
        attributes = attributes_of(replace(network, attributes=read), config)
        files.write("networks/nodes.csv", node_table(ties_of(network), attributes, "wave"))
