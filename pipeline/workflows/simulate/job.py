"""Simulating several networks into a folder."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pipeline.chains.checkpoints import InFiles
from pipeline.config.load import Config, apply_changes, validate
from pipeline.config.simulate import SimulateSettings
from pipeline.errors import InputError
from pipeline.preprocess.model.declared import is_series
from pipeline.store.csv_files import csv_text
from pipeline.store.folder import RunFolder
from pipeline.store.heartbeat import beating
from pipeline.store.identity import simulation_identity
from pipeline.store.layout import SIMULATION
from pipeline.store.simulation_state import ChainState, heartbeat_file
from pipeline.words import counted
from pipeline.workflows.chain import Clock
from pipeline.workflows.reporter import Reporter
from pipeline.workflows.simulate.batch import open_batch
from pipeline.workflows.simulate.chains import Chains
from pipeline.workflows.simulate.design import Source, from_config, from_run, seed_of
from pipeline.workflows.simulate.draw import Design, ExplosionError
from pipeline.workflows.simulate.forward import run_forward
from pipeline.workflows.simulate.likeness import correlation_warning
from pipeline.workflows.simulate.nodes import node_table

_OF_A_MODEL_FILE = tuple(f"simulate.{key}" for key in ("nodes", "first_mode", "attributes", "ties"))
_WHAT_THEN = (
    "The model cannot make this network by itself, so what it draws says little about the data. "
    "To draw from it anyway, set simulate.allow_far = true."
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

    Writes the networks, `networks/nodes.csv` and `statistics.csv`. Returns the statistics of the
    networks drawn, by their number; `attrs["reason"]` says why it stopped, if it did so by itself.
    """
    if isinstance(origin, Path):
        keys = RunFolder(origin).require_record().config
        keys.get("estimation", {}).pop("max_time", None)
        keys.get("simulate", {}).pop("theta", None)
        _refuse_other_model(changes)
        apply_changes(keys, changes)
        config, fit = validate(keys, Path.cwd(), str(origin)), RunFolder(origin)
    else:
        config, fit = origin, None
    if is_series(config) and not config.constraints.observed:
        return run_forward(config, fit, out, reporter, fresh, client)
    if config.simulate.from_wave is not None or config.simulate.steps > 1:
        raise InputError(
            "simulate.from_wave and simulate.steps run a series forward, so they need a model with "
            "a temporal term, and no constraint observed."
        )
    source = from_run(fit, config, with_attributes) if fit else from_config(config)[0]
    data = fit.sources() if fit else config.network.data_files
    for warning in source.warnings:
        reporter.warn(warning)
    settings, design, seed = config.simulate, source.design, seed_of(config)
    if len(design.ties.network_of) and settings.format != "csv":
        raise InputError(
            "A Pajek file holds one network, and these are several. Leave out simulate.format."
        )
    identity = simulation_identity(config) | source.identity | {"simulate.seed": seed}
    nodes = len(design.ties.ids)
    with (
        open_batch("simulate", out, identity, fresh, SIMULATION, data) as batch,
        beating(heartbeat_file(batch.folder.root)) as heartbeat,
    ):
        store, files = InFiles(batch.scratch / "design.npz", batch.scratch), batch.folder.files
        design.save(store.prepared_file)
        files.write("networks/nodes.csv", node_table(design.ties, source.attributes))
        ties = max(len(design.ties.arcs), 10 * nodes)  # a guess
        clock = Clock(ties, settings.max_time or config.estimation.max_time)
        reason = partial(_reason_to_stop, source, settings)
        chains = Chains(batch, store, settings, nodes, seed, clock, reason)
        memory, news = memory_of_simulation(design), partial(chains.news, heartbeat)
        batch.execute(chains.work, config, memory, reporter, client, news, ties)
        done = dict(sorted(chains.networks.items()))
        rows = [result["statistics"] for result in done.values()]
        table = pd.DataFrame(rows, list(done), source.labels, float)
        # A network that is not drawn yet has an empty row, so that row k is of network k.
        by_number = table.reindex(range(1, max(done, default=0) + 1))
        files.write("statistics.csv", csv_text(source.labels, by_number.to_numpy().tolist()))
        if chains.explosion:
            chains.stop(_explosion(source, settings, chains.explosion))
            raise ExplosionError(chains.state.reason)
    for warning in filter(None, _warnings(source, settings, chains, table)):
        reporter.warn(warning)
    results = done.values()
    table.attrs = {
        "nodes": nodes,
        "mean_ties": np.mean([result["ties"] for result in results] or [np.nan]),
        "complete": len(done) == settings.networks,
        "stationary": bool(settings.burn_in) or all(result["stationary"] for result in results),
        "reason": chains.state.reason,
    } | {key: [result[key] for result in results] for key in ("proposals", "accepted")}
    return table


def _ended_far(source: Source, chain: ChainState) -> str:
    found = source.observed and source.observed.differences(chain, source.labels)
    return f"A chain ended far from the observed network, with {found}." if found else ""


def _must_stay_near(source: Source, settings: SimulateSettings) -> bool:
    return bool(source.observed and source.observed.is_fitted and not settings.allow_far)


def _reason_to_stop(source: Source, settings: SimulateSettings, chain: ChainState) -> str:
    # A burn-in that the user chose may be what is at fault, and gets a warning.
    far = _must_stay_near(source, settings) and not settings.burn_in and _ended_far(source, chain)
    return f"{far} {_WHAT_THEN}" if far else ""


def _explosion(source: Source, settings: SimulateSettings, usual: str) -> str:
    if not (source.observed and _must_stay_near(source, settings)) or settings.max_mean_degree:
        return usual
    return (
        f"A chain ran away: it passed {source.design.parameters.max_arcs:,} ties, for the observed "
        f"{source.observed.ties:,.0f}. {_WHAT_THEN}"
    )


def _warnings(
    source: Source, settings: SimulateSettings, chains: Chains, table: pd.DataFrame
) -> list[str]:
    if chains.state.reason:
        return []
    states = [chains.state.chains[chain.name] for chain in chains.work]
    warnings = [next(filter(None, (_ended_far(source, state) for state in states)), "")]
    if len(table) < settings.networks:
        drawn = counted(len(table), "network")
        warnings.append(f"max_time ran out after {drawn}; the same command goes on.")
    if moving := sum(not result["stationary"] for result in chains.networks.values()):
        warnings.append(
            "simulate.burn_in was too short to show that the statistics had settled, so the "
            "networks may depend on the start. Raise it, or leave it out."
            if settings.burn_in
            else f"The statistics of {counted(moving, 'network')} were still moving when the "
            "burn-in reached its limit. The model may be unstable, and these draws not typical of "
            "it."
        )
    shared = (chain.task.numbers for chain in chains.work if len(chain.task.numbers) > 1)
    by_chain = [table.reindex(numbers).dropna().to_numpy() for numbers in shared]
    return [*warnings, correlation_warning(by_chain, source.labels)]


def memory_of_simulation(design: Design) -> int:
    nodes, columns = design.model.attributes.shape
    return 400_000_000 + 24 * design.parameters.max_arcs + (200 + 8 * columns) * nodes


def _refuse_other_model(changes: Sequence[str]) -> None:
    for key in (change.partition("=")[0].strip() for change in changes):
        of_the_fit = key.split(".")[0] in ("network", "preprocess", "model", "constraints")
        if (of_the_fit and key != "constraints.observed") or key.startswith(_OF_A_MODEL_FILE):
            raise InputError(
                f"{key} cannot be set here: from a run folder, networks are drawn from its fit. "
                "To change the model, give simulate a model file."
            )
