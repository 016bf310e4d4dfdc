"""The arrays, checkpoints and traces of formats 1 and 2."""

import json
import shutil
import tempfile
import zipfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ergm_kernels.graphs.constraints import Constraints
from ergm_kernels.graphs.folds import FoldState
from ergm_kernels.graphs.graph import Graph
from ergm_kernels.model import Model
from ergm_kernels.sampling.chain import Chain
from ergm_kernels.sampling.fold_moves import Proposal
from ergm_kernels.sampling.moves import Moves
from pipeline.files import json_text, rename, replacing, write_text
from pipeline.preprocess.model.problem import Ties
from pipeline.preprocess.model.start import Start
from pipeline.privacy import OWNER, Audience
from pipeline.store.migration.records import chains_in, json_keys, older_keys
from pipeline.store.own_files import OwnFiles, remove_working_files, working_files
from pipeline.store.records import FORMAT_VERSION, Progress, SavedState
from pipeline.store.traces import TraceStore, checksum

_DAMAGE = (FileNotFoundError, ValueError, KeyError, EOFError, zipfile.BadZipFile)
_RECORDS: dict[str, Any] = {
    **{"ties": Ties, "graph": Graph, "model": Model, "moves": Moves, "rules": Constraints},
    **{"start": Start, "chain": Chain, "fold": FoldState, "proposal": Proposal},
    **{"imputing_graph": Graph, "imputing_chain": Chain},
}


def migrate_chains(files: OwnFiles, labels: list[str]) -> None:
    root, audience = files.root, files.audience
    for folder in root.glob("gof/chains/*/seed*/"):
        _keep_simulations(folder, labels, audience)
    for state in root.glob("work/criteria/*/state.json"):  # a finished sum is in result.json
        state.unlink()
    others = [
        *working_files(root / "work" / "checkpoints"),
        *working_files(root / "gof" / "chains"),
    ]
    for path in [root / "work" / "prepared.npz", *others]:
        if path.suffix == ".npz":
            _with_new_fields(path, path, audience)
    if group := json_keys(path := root / "traces.zarr" / "zarr.json"):
        group.setdefault("attributes", {})["format_version"] = FORMAT_VERSION
        write_text(path, json_text(group), audience)


def readable_network(path: Path) -> Path:
    """Give a prepared network that has every field: the file itself, or a temporary copy."""
    return _temporary_copy(path, path.stat().st_mtime_ns)[0] if path.is_file() else path


def set_traces_aside(traces: Path) -> None:
    """Make room for the chains of a new plan, which may have the same names."""
    tracks = traces / "tracks"
    for path in list(working_files(tracks)):
        kept = traces / "earlier_tracks" / path.relative_to(tracks)
        kept.parent.mkdir(parents=True, exist_ok=True)
        rename(path, kept)
    remove_working_files(tracks)


@cache
def _temporary_copy(path: Path, _changed: int) -> tuple[Path, object]:
    """The cache keeps the folder, which is deleted when Python ends."""
    folder = tempfile.TemporaryDirectory(prefix="ergm-")
    copy = Path(folder.name, path.name)
    return copy if _with_new_fields(path, copy, OWNER) else path, folder


def _with_new_fields(path: Path, target: Path, audience: Audience) -> bool:
    """Write the file with the default of each field that it lacks. Say whether it lacked any."""
    lacking: dict[str, Any] = {}
    with suppress(*_DAMAGE), zipfile.ZipFile(path) as archive:
        names = archive.namelist()
        for record in {name.partition(".")[0] for name in names} & set(_RECORDS):
            defaults = _RECORDS[record]._field_defaults.items()
            lacking |= {
                n: v for field, v in defaults if (n := f"{record}.{field}.npy") not in names
            }
    if lacking:
        with replacing(target, audience, durable=True) as file:
            with path.open("rb") as original:
                shutil.copyfileobj(original, file)
            with zipfile.ZipFile(file, "a") as archive:
                for name, value in lacking.items():
                    with archive.open(name, "w") as member:
                        np.lib.format.write_array(member, np.asarray(value))
    return bool(lacking)


def _keep_simulations(folder: Path, labels: list[str], audience: Audience) -> None:
    """`gof` makes its plan from the rows, so it goes on from its chains."""
    path, chains, singles = folder / "state.json", {}, sorted(folder.glob("*[0-9].npz"))
    if state := older_keys(path):
        chains = chains_in(folder, state)
    elif path.exists():
        return
    for single in singles:  # format 1 kept a chain's checkpoint, rows and summaries in one file
        with suppress(*_DAMAGE), np.load(single) as stored:
            rows, name = stored["history.rows"], single.stem
            TraceStore(folder / "traces.zarr", labels).write(name, rows, 0)
            own = folder / "work" / "checkpoints" / folder.parent.name
            own.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(single, own / f"{name}-{len(rows)}.npz")
            chains[name] = Progress(
                rows=len(rows),
                checksum=checksum(rows),
                checkpoints=[] if stored["history.exploded"] else [len(rows)],
                diverged="the number of arcs exploded" * bool(stored["history.exploded"]),
                summaries=json.loads(stored["history.networks"].tobytes()),
            )
    write_text(path, SavedState(chains=chains).model_dump_json(), audience, durable=True)
    for single in singles:
        if single.stem in chains:
            single.unlink()
