"""The task that draws one network and writes its edge list."""

from pathlib import Path
from typing import Any

import numpy as np

from pipeline.files import replacing
from pipeline.store.csv_files import safe_text
from pipeline.workflows.simulate.draw import Design, draw_network

_ROWS_AT_ONCE = 1_000_000


def written_ids(ids: np.ndarray) -> np.ndarray:
    return np.array([safe_text(name) for name in ids.tolist()]) if ids.dtype.kind == "U" else ids


def simulate_one(design_path: Path, seed: int, number: int, edges: Path) -> dict[str, Any]:
    import pyarrow as pa
    import pyarrow.csv

    design = Design.load(design_path)
    drawn = draw_network(design, seed, number)
    ids = pa.array(written_ids(design.ties.ids))
    with replacing(edges) as file:
        file.write(b"source,target\n")
        for first in range(0, len(drawn.arcs), _ROWS_AT_ONCE):
            source, target = drawn.arcs[first : first + _ROWS_AT_ONCE].T
            table = pa.table({"source": ids.take(source), "target": ids.take(target)})
            pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(include_header=False))
    return {
        "number": number,
        "statistics": drawn.statistics.round(9),  # a running sum leaves dust on a zero
        "ties": len(drawn.arcs),
        "proposals": drawn.proposals,
        "accepted": drawn.accepted,
        "stationary": drawn.stationary,
    }
