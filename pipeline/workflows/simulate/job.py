"""Simulating several networks into a folder."""

import shutil
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pipeline.config.load import Config, apply_changes, validate
from pipeline.errors import InputError
from pipeline.files import opened
from pipeline.store.csv_files import csv_text
from pipeline.store.folder import RunFolder
from pipeline.store.identity import simulation_identity
from pipeline.store.layout import SIMULATION
from pipeline.words import counted
from pipeline.workflows.reporter import Reporter
from pipeline.workflows.simulate.batch import Batch, open_batch
from pipeline.workflows.simulate.design import from_config, from_run, seed_of
from pipeline.workflows.simulate.draw import Design
from pipeline.workflows.simulate.nodes import node_table
from pipeline.workflows.simulate.task import simulate_one

_OF_A_MODEL_FILE = tuple(
    f"simulate.{key}" for key in ("theta", "nodes", "first_mode", "attributes", "ties")
)


def simulate(
    origin: Config | Path,
    out: Path,
    reporter: Reporter,
    *,
    changes: Sequence[str] = (),
    fresh: bool = False,
    client: Any = None,
    with_attributes: bool = True,
) -> pd.DataFrame:
    """Draw networks from a model file's θ, or from the fit in a run's folder with `changes`.

    Writes `networks/network_N.csv`, `networks/nodes.csv` and `statistics.csv`; returns the last.
    """
    if isinstance(origin, Path):
        keys = RunFolder(origin).require_record().config
        keys.get("estimation", {}).pop("max_time", None)
        _refuse_other_model(changes)
        apply_changes(keys, changes)
        config = validate(keys, Path.cwd(), str(origin))
        source = from_run(RunFolder(origin), config, with_attributes)
        data = RunFolder(origin).sources()
    else:
        config, (source, _) = origin, from_config(origin)
        data = config.network.data_files
    for warning in source.warnings:
        reporter.warn(warning)
    seed, numbers = seed_of(config), range(1, config.simulate.networks + 1)
    identity = simulation_identity(config) | source.identity | {"simulate.seed": seed}
    with open_batch("simulate", out, identity, fresh, SIMULATION, data) as batch:
        design, files = batch.scratch / "design.npz", batch.folder.files
        source.design.save(design)
        files.write("networks/nodes.csv", node_table(source.design.ties, source.attributes))
        tasks = {}
        for number in numbers:
            if not (files.root / _published(number)).is_file():
                batch.kept(str(number)).unlink(missing_ok=True)
            tasks[str(number)] = partial(simulate_one, design, seed, number, _drawn(batch, number))
        memory, nodes = memory_of_simulation(source.design), len(source.design.ties.ids)
        ties = 10 * nodes  # a guess
        results = batch.run(tasks, config, memory, reporter, client, ties, partial(_publish, batch))
        done = list(results.values())
        table = pd.DataFrame([result["statistics"] for result in done], columns=source.labels)
        files.write("statistics.csv", csv_text(source.labels, table.to_numpy().tolist()))
    if len(done) < len(numbers):
        reporter.warn(f"max_time ran out after {len(done)} networks; the same command goes on.")
    if moving := sum(not result["stationary"] for result in done):
        reporter.warn(
            f"The statistics of {counted(moving, 'network')} were still moving when the burn-in "
            "reached its limit. The model may be unstable, and these draws not typical of it."
        )
    table.attrs["mean_ties"] = np.mean([result["ties"] for result in done] or [np.nan])
    table.attrs["nodes"], table.attrs["complete"] = (
        len(source.design.ties.ids),
        len(done) == len(numbers),
    )
    table.attrs["stationary"] = not moving
    table.attrs |= {key: [result[key] for result in done] for key in ("proposals", "accepted")}
    return table


def _drawn(batch: Batch, number: int) -> Path:
    return batch.scratch / f"network-{number}.csv"


def _published(number: int) -> str:
    return f"networks/network_{number}.csv"


def _publish(batch: Batch, result: dict[str, Any]) -> None:
    """Workers write only in reserved folders, since the driver keeps the record of our files."""
    drawn, name = _drawn(batch, result["number"]), _published(result["number"])
    with batch.folder.files.writing(name) as file, opened(drawn) as edges:
        shutil.copyfileobj(edges, file)
    drawn.unlink()


def memory_of_simulation(design: Design) -> int:
    nodes, columns = design.model.attributes.shape
    return 400_000_000 + 24 * design.parameters.max_arcs + (200 + 8 * columns) * nodes


def _refuse_other_model(changes: Sequence[str]) -> None:
    for key in (change.partition("=")[0].strip() for change in changes):
        of_the_fit = key.split(".")[0] in ("network", "preprocess", "model", "constraints")
        if of_the_fit or key.startswith(_OF_A_MODEL_FILE):
            raise InputError(
                f"{key} cannot be set here: from a run folder, networks are drawn from its fit. "
                "To change the model or θ, give simulate a model file."
            )
