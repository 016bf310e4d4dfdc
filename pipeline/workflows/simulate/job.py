"""Simulating several networks into a folder."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pipeline.config.load import Config, apply_changes, validate
from pipeline.errors import InputError
from pipeline.store.csv_files import write_csv
from pipeline.store.folder import RunFolder
from pipeline.words import counted
from pipeline.workflows.reporter import Reporter
from pipeline.workflows.simulate.batch import open_batch
from pipeline.workflows.simulate.design import from_config, from_run, seed_of
from pipeline.workflows.simulate.draw import Design
from pipeline.workflows.simulate.nodes import write_nodes
from pipeline.workflows.simulate.task import simulate_one

_OUTPUTS = ("networks", "statistics.csv")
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
    else:
        config, (source, _) = origin, from_config(origin)
    for warning in source.warnings:
        reporter.warn(warning)
    seed, numbers = seed_of(config), range(1, config.simulate.networks + 1)
    identity = source.identity | {"simulate.seed": seed}
    with open_batch("simulate", out, identity, fresh, _OUTPUTS) as batch:
        design, folder = batch.scratch / "design.npz", batch.folder.root / "networks"
        source.design.save(design)
        write_nodes(folder / "nodes.csv", source.design.ties, source.attributes)
        tasks = {}
        for number in numbers:
            if not (path := folder / f"network_{number}.csv").is_file():
                batch.kept(str(number)).unlink(missing_ok=True)
            tasks[str(number)] = partial(simulate_one, design, seed, number, path)
        memory, nodes = memory_of_simulation(source.design), len(source.design.ties.ids)
        results = batch.run(tasks, config, memory, reporter, client, ties=10 * nodes)  # a guess
        done = list(results.values())
        table = pd.DataFrame([result["statistics"] for result in done], columns=source.labels)
        write_csv(batch.folder.root / "statistics.csv", source.labels, table.to_numpy().tolist())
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
