"""Writing a network as an edge list, or as a Pajek file."""

from collections.abc import Sequence
from typing import IO

import numpy as np

from pipeline.preprocess.model.problem import Ties
from pipeline.preprocess.network import in_slices
from pipeline.store.csv_files import safe_text

_ROWS_AT_ONCE = 1_000_000


def written_ids(ids: np.ndarray) -> np.ndarray:
    return np.array([safe_text(name) for name in ids.tolist()]) if ids.dtype.kind == "U" else ids


def write_edge_list(file: IO[bytes], ties: Ties, arcs: np.ndarray, by: str = "network") -> None:
    """Write `arcs` by the ids of `ties`. Of several networks, each row first names its own."""
    ids = written_ids(ties.ids)
    columns = {"source": (ids, arcs[:, 0]), "target": (ids, arcs[:, 1])}
    if len(ties.network_of):
        networks = written_ids(ties.network_names), ties.network_of[arcs[:, 0]]
        columns = {by: networks} | columns
    file.write(f"{','.join(columns)}\n".encode())
    _write_rows(file, list(columns.values()), ",")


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
    _write_rows(file, [(np.arange(1, count + 1), ends) for ends in arcs.T], " ")


def _write_rows(
    file: IO[bytes], columns: Sequence[tuple[np.ndarray, np.ndarray]], delimiter: str
) -> None:
    """Each column is given as some names, and the place among them of each row's."""
    import pyarrow as pa  # slow to import
    import pyarrow.csv

    named = [(pa.array(names), places) for names, places in columns]
    options = pyarrow.csv.WriteOptions(include_header=False, delimiter=delimiter)
    for part in in_slices(len(columns[0][1]), _ROWS_AT_ONCE):
        cells = [names.take(places[part]) for names, places in named]
        pyarrow.csv.write_csv(pa.table(cells, [""] * len(cells)), file, options)
