"""`traces.zarr`: each chain's rows as they come, and at the end the groups that ArviZ reads."""

import zlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.abc.buffer import Buffer
from zarr.storage import LocalStore

from pipeline.chains.schedule import Schedule, TraceKind
from pipeline.chains.trace import Trace, columns
from pipeline.files import replacing, storing
from pipeline.reduce.draws import Draws, Fit
from pipeline.store.layout import VIEWS
from pipeline.store.own_files import remove_working_files
from pipeline.store.records import FORMAT_VERSION, Progress

_ROWS_A_CHUNK = 1024
_ONE_FOLDER: Any = {"name": "default", "separator": "."}


def checksum(rows: np.ndarray, before: int = 0) -> int:
    return zlib.crc32(np.ascontiguousarray(rows).tobytes(), before)


class _SyncedStore(LocalStore):
    """zarr syncs nothing, so a node's crash could tear a chunk that the state already counts."""

    async def set(self, key: str, value: Buffer) -> None:
        with replacing(self.root / key, durable=True) as file:
            file.write(value.to_bytes())


class TraceStore:
    def __init__(self, path: Path, labels: Sequence[str]) -> None:
        self._path, self._labels = path, list(labels)
        self._width = Trace.width(len(labels))
        self._open: dict[str, Any] = {}

    def read(self, name: str, state: Progress) -> np.ndarray | None:
        """Give a chain's recorded rows, or None if they are not what `state` says."""
        if state.rows == 0:
            return np.empty((0, self._width))
        try:
            array = zarr.open_array(self._path / "tracks" / name / "rows", mode="r")
            rows = np.asarray(array[: state.rows])
        except Exception:  # damaged metadata can raise nearly anything
            return None
        return rows if checksum(rows) == state.checksum else None

    def write(self, name: str, rows: np.ndarray, first_new: int, kind: TraceKind = "plain") -> None:
        """Store a chain's rows, of which those before `first_new` are there already."""
        with storing(self._path):
            if first_new == 0:
                self._new_chain(name, columns(self._labels, kind))
            if first_new == 0 or name not in self._open:
                store = _SyncedStore(self._path / "tracks" / name / "rows")
                self._open[name] = zarr.open_array(store, mode="r+")
            array = self._open[name]
            array.resize(rows.shape)
            # From the start of a chunk, which then need not be read.
            first = first_new - first_new % _ROWS_A_CHUNK
            array[first:] = rows[first:]

    def write_views(self, drawn: Draws, fit: Fit) -> None:
        """Write the draws behind the estimate as `posterior`, and those before them as warm-up."""
        with storing(self._path):
            for name in VIEWS:
                remove_working_files(self._path / name)
            self._make_groups()
            if fit.window is None or fit.draws is None or fit.pooled is None:
                nothing = drawn.trace(np.empty((0, 0, self._width)))
                self._view("", [], range(0), nothing.theta, nothing, drawn.schedule)
                return
            chains, draws, kept = fit.window.chains, fit.window.draws, fit.window.trace
            theta = kept.theta.copy()
            theta[..., drawn.start.estimated] = fit.draws
            self._view("", chains, draws, theta, kept, drawn.schedule)
            self._write_weights(fit.pooled.weights, drawn.start.estimated)
            early = drawn.trace(np.array([drawn.chains[chain][: draws.start] for chain in chains]))
            self._view("warmup_", chains, range(draws.start), early.theta, early, drawn.schedule)

    def _write_weights(self, of_estimated: np.ndarray, estimated: np.ndarray) -> None:
        """A fixed term has the same value in every chain, so equal weights give that."""
        chains = len(of_estimated)
        weights = np.tile(np.eye(len(estimated)) / chains, (chains, 1, 1))
        weights[np.ix_(np.arange(chains), estimated, estimated)] = of_estimated
        arrays = {
            "of_term": (np.array(self._labels), ("of_term",)),
            "weight": (weights, ("chain", "term", "of_term")),
        }
        _write_group(self._path / "sample_stats", arrays)

    def _make_groups(self) -> None:
        _group(self._path, format_version=FORMAT_VERSION, terms=self._labels)
        _group(self._path / "tracks")

    def _new_chain(self, name: str, names: list[str]) -> None:
        remove_working_files(self._path / "tracks" / name)
        if not self._open:  # once, since there may be a thousand chains
            self._make_groups()
        _group(self._path / "tracks" / name).create_array(
            "rows",
            shape=(0, len(names)),
            chunks=(_ROWS_A_CHUNK, len(names)),
            dtype="float64",
            fill_value=np.nan,
            dimension_names=("draw", "column"),
            attributes={"columns": names},
            chunk_key_encoding=_ONE_FOLDER,
        )

    def _view(
        self,
        prefix: str,
        chains: list[int],
        draws: range,
        theta: np.ndarray,
        trace: Trace,
        schedule: Schedule,
    ) -> None:
        phases = np.repeat(
            [stage.phase for stage in schedule.stages], [stage.draws for stage in schedule.stages]
        )
        coordinates = {
            "chain": (np.array(chains, np.int64) + 1, ("chain",)),
            "draw": (np.array(draws, np.int64), ("draw",)),
            "term": (np.array(self._labels), ("term",)),
        }
        every = ("chain", "draw", "term")
        stats: dict[str, tuple[np.ndarray, tuple[str, ...]]] = {
            name: (trace.extra(name), every[:2])
            for name in ("acceptance_rate", "arcs", "observed_left")
        }
        stats |= {
            "stat_diff": (trace.dz, every),
            "phase": (phases[draws.start : draws.stop].astype(str), ("draw",)),
        }
        _write_group(self._path / f"{prefix}posterior", coordinates | {"theta": (theta, every)})
        _write_group(self._path / f"{prefix}sample_stats", coordinates | stats)


def _group(path: Path, **attributes: Any) -> zarr.Group:
    """Give a group these attributes. Its members are kept, even if its metadata is damaged."""
    with suppress(Exception):
        if (group := zarr.open_group(path, mode="r+")).attrs.asdict() == attributes:
            return group
    (path / "zarr.json").unlink(missing_ok=True)
    return zarr.create_group(path, attributes=attributes)


def _write_group(path: Path, arrays: Mapping[str, tuple[np.ndarray, tuple[str, ...]]]) -> None:
    group = _group(path)
    for key, (values, dimensions) in arrays.items():
        sizes = zip(dimensions, values.shape, strict=True)
        array = group.create_array(
            key,
            shape=values.shape,
            chunks=tuple(min(max(n, 1), 16384 if axis == "draw" else 256) for axis, n in sizes),
            dtype=str if values.dtype.kind == "U" else values.dtype,
            fill_value=np.nan if values.dtype.kind == "f" else None,
            dimension_names=dimensions,
            chunk_key_encoding=_ONE_FOLDER,
        )
        if values.size:
            array[...] = values.astype(object) if values.dtype.kind == "U" else values
