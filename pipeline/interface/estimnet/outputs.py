"""EstimNetDirected's output files, made from a run's or a simulation's folder."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pandas as pd

from ergm_kernels.graphs.graph import Graph, arcs_of
from pipeline.arrays import load_record
from pipeline.chains.checkpoints import Checkpoint
from pipeline.chains.schedule import chain_name
from pipeline.chains.trace import Trace
from pipeline.config.estimation import PaperSettings
from pipeline.config.estimnet.translate import EstimnetConfig
from pipeline.config.load import Config
from pipeline.errors import InputError, StorageError
from pipeline.files import DamagedFileError, json_text
from pipeline.interface.console import Messages
from pipeline.interface.estimnet.pajek import vertices_of, write_pajek
from pipeline.store.folder import RunFolder
from pipeline.store.own_files import OwnFiles
from pipeline.store.records import Progress, RunRecord
from pipeline.store.stores import FolderStore
from pipeline.store.traces import TraceStore
from pipeline.words import listing

_SUFFIXES = {"statistics": "", "network": "_#.net"}


def require_room(theirs: EstimnetConfig, config: Config, out: Path) -> None:
    """These files are written after the work, but whatever is in their way is named before it."""
    names = [name + _SUFFIXES.get(output, "_#.txt") for output, name in theirs.files.items()]
    if theirs.simulates and "network" in theirs.files and config.simulate.format == "pajek":
        raise InputError("outputSimulatedNetworks writes Pajek files. Leave out simulate.format.")
    if theirs.simulates or config.estimation.method == "paper":
        RunFolder(out).require_free([*names, _listed(theirs)], config.network.data_files)


def write_run_files(theirs: EstimnetConfig, config: Config, out: Path, messages: Messages) -> None:
    """Writes two trace files for each chain, the observed statistics and the last networks."""
    folder, paper = RunFolder(out), config.estimation.paper
    with folder.locked(), _replacing_earlier(folder.files, theirs) as written:
        if config.estimation.method != "paper":
            return
        record, chains = folder.require_record(), folder.read_state().chains
        order, headings = _columns(theirs, record.labels)
        store = TraceStore(folder.traces, record.labels)
        vertices = vertices_of(config) if "network" in theirs.files else None

        def name_of(output: str, chain: int, suffix: str = "txt") -> str:
            written.append(f"{theirs.files[output]}_{theirs.first_run + chain}.{suffix}")
            return written[-1]

        for chain in range(len(folder.read_result()["chains"])):
            name = chain_name(chain)
            progress = chains.get(name, Progress())
            if (rows := store.read(name, progress)) is None:
                raise StorageError(f"The trace of {name} is damaged. Run the same command again.")
            theta, dz = _tables(
                Trace(rows, len(record.labels)), order, paper, bool(progress.diverged)
            )
            _write_table(
                folder.files, name_of("theta", chain), ["t", *headings, "AcceptanceRate"], theta
            )
            _write_table(folder.files, name_of("dz", chain), ["t", *headings], dz)
            if vertices and (arcs := _last_network(folder, record, name, progress)) is not None:
                write_pajek(folder.files, name_of("network", chain, "net"), vertices, arcs)
        if "observed" in theirs.files:
            _write_table(
                folder.files, name_of("observed", 0), headings, [np.array(record.observed)[order]]
            )
    prefixes = listing(f"{prefix}_*" for prefix in theirs.files.values())
    messages.say(f"Wrote {prefixes} as EstimNetDirected does.")


def write_simulation_files(
    theirs: EstimnetConfig, config: Config, out: Path, statistics: pd.DataFrame, messages: Messages
) -> None:
    """Writes the statsFile and the networks. `t` adds up the proposals of the networks' chains."""
    folder = RunFolder(out)
    order, headings = _columns(theirs, list(statistics.columns))
    proposals = np.array(statistics.attrs["proposals"])
    times, acceptance = np.cumsum(proposals), statistics.attrs["accepted"] / proposals
    with folder.locked(), _replacing_earlier(folder.files, theirs) as written:
        rows = np.column_stack([times, statistics.to_numpy()[:, order], acceptance])
        written.append(theirs.files["statistics"])
        _write_table(folder.files, written[-1], ["t", *headings, "AcceptanceRate"], rows)
        if "network" in theirs.files:
            ids = pd.Index(_texts(folder.root / "networks" / "nodes.csv")["id"])
            vertices = vertices_of(config)
            for number, t in enumerate(times, 1):
                ends = _texts(folder.root / "networks" / f"network_{number}.csv").to_numpy()
                written.append(f"{theirs.files['network']}_{t}.net")
                arcs = ids.get_indexer(ends.ravel()).reshape(-1, 2)
                write_pajek(folder.files, written[-1], vertices, arcs)
    messages.say(f"Wrote {folder.root / written[0]} as EstimNetDirected does.")


def _columns(theirs: EstimnetConfig, labels: list[str]) -> tuple[list[int], list[str]]:
    """Gives each column's term and heading. Terms that `--set` added come last."""
    terms = [term for term in dict.fromkeys([*theirs.headings, *labels]) if term in labels]
    # R would split a heading at a space or a quote, and end the line at a #.
    headings = [re.sub(r"""[\s'"#]""", "_", theirs.headings.get(term, term)) for term in terms]
    return [labels.index(term) for term in terms], headings


def _tables(
    trace: Trace, order: list[int], paper: PaperSettings, diverged: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Gives the rows of θ and of dz, less the draws that follow the published method's."""
    t = np.r_[-paper.s_steps : 0, np.arange(paper.ee_steps) * paper.ee_inner_steps]
    done = min(len(t), len(trace.rows))
    acceptance = trace.extra("acceptance_rate")
    theta = np.column_stack([t[:done], trace.theta[:done, order], acceptance[:done]])
    dz = np.column_stack([t[:done], trace.dz[:done, order]])[paper.s_steps :]
    if paper.sampler == "ifd":
        # They write a block's deletions less additions proposed. An extra arc means that a
        # deletion is being proposed, so this has the same mean.
        dz[:, 1] = paper.sampler_steps * (2 * dz[:, 1] - 1)
    if diverged and done < len(t):  # their scripts drop a run that has a NaN
        theta = np.vstack([theta, [t[done], *[np.nan] * (len(order) + 1)]])
    return theta, dz


def _last_network(
    folder: RunFolder, record: RunRecord, name: str, progress: Progress
) -> np.ndarray | None:
    if not progress.checkpoints:
        return None
    path = FolderStore(folder, record).checkpoints.path(Checkpoint(name, progress.checkpoints[-1]))
    try:
        return arcs_of(load_record(path, "graph", Graph))
    except DamagedFileError as error:
        raise StorageError(f"Cannot read the last network of {name} from {error}.") from None


def _texts(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, dtype=str, keep_default_na=False)


def _write_table(
    files: OwnFiles, name: str, header: Sequence[str], rows: Iterable[Iterable[float]]
) -> None:
    lines = [" ".join(f"{value:.12g}" for value in row).replace("nan", "NaN") for row in rows]
    files.write(name, "\n".join([" ".join(header), *lines, ""]))


def _listed(theirs: EstimnetConfig) -> str:
    return f"work/estimnet-{'simulate' if theirs.simulates else 'run'}.json"


@contextmanager
def _replacing_earlier(files: OwnFiles, theirs: EstimnetConfig) -> Iterator[list[str]]:
    """Gives a list for the names written. Their scripts would pool files left by an earlier run."""
    with suppress(FileNotFoundError, ValueError):
        files.remove(*json.loads((files.root / _listed(theirs)).read_bytes()))
    written: list[str] = []
    try:
        yield written
    finally:
        files.write(_listed(theirs), json_text(written))
