"""Writing a network as an edge list, or as a Pajek file."""

from collections.abc import Sequence
from typing import IO

import numpy as np

from pipeline.store.csv_files import safe_text

_ROWS_AT_ONCE = 1_000_000


def written_ids(ids: np.ndarray) -> np.ndarray:
    return np.array([safe_text(name) for name in ids.tolist()]) if ids.dtype.kind == "U" else ids


def write_edge_list(file: IO[bytes], ids: np.ndarray, arcs: np.ndarray) -> None:
    file.write(b"source,target\n")
    _write_pairs(file, written_ids(ids), arcs, ",")


def write_pajek(
    file: IO[bytes],
    count: int,
    first_mode: int,
    directed: bool,
    arcs: np.ndarray,
    labels: Sequence[object] = (),
) -> None:
    """Write `arcs`, which number the vertices from 0. Pajek cannot quote a quote or a new line."""
    lines = [f"*vertices {count}" + f" {first_mode}" * bool(first_mode)]
    names = [" ".join(str(label).replace('"', "'").splitlines()) for label in labels]
    lines += [f'{k} "{name}"' for k, name in enumerate(names, 1)] or map(str, range(1, count + 1))
    file.write("\n".join([*lines, "*arcs" if directed else "*edges", ""]).encode())
    _write_pairs(file, np.arange(1, count + 1), arcs, " ")


def _write_pairs(file: IO[bytes], names: np.ndarray, arcs: np.ndarray, delimiter: str) -> None:
    import pyarrow as pa  # slow to import
    import pyarrow.csv

    column = pa.array(names)
    options = pyarrow.csv.WriteOptions(include_header=False, delimiter=delimiter)
    for first in range(0, len(arcs), _ROWS_AT_ONCE):
        source, target = arcs[first : first + _ROWS_AT_ONCE].T
        table = pa.table({"source": column.take(source), "target": column.take(target)})
        pyarrow.csv.write_csv(table, file, options)
