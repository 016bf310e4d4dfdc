"""Format 1 kept each of `gof`'s chains in one file: its checkpoint, its rows and its summaries."""

import json
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pipeline.arrays import load_record
from pipeline.chains.checkpoints import Checkpoint
from pipeline.chains.runner import Divergence
from pipeline.chains.segment import SegmentResult
from pipeline.files import DamagedFileError, replacing
from pipeline.store.state import RunState
from pipeline.store.stores import FolderStore


class _History(NamedTuple):
    rows: np.ndarray
    networks: np.ndarray  # the bytes of JSON
    exploded: bool


def take_over_chain_files(store: FolderStore, state: RunState) -> None:
    for path in sorted(store.folder.root.glob("*.npz")):
        with suppress(DamagedFileError):
            rows, networks, exploded = load_record(path, "history", _History)
            summaries = {int(step): one for step, one in json.loads(networks.tobytes()).items()}
            divergence = Divergence("the number of arcs exploded", []) if exploded else None
            with replacing(store.checkpoints.path(Checkpoint(path.stem, len(rows)))) as file:
                file.write(path.read_bytes())
            state.add(path.stem, SegmentResult(0, rows, 0.0, divergence, summaries))
            state.save()
        path.unlink()
