"""A table that is an adjacency matrix, or the incidence matrix of two modes."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.read.edge_list import names_both_ends, to_weights
from pipeline.preprocess.read.ids import as_ids, whole_number
from pipeline.preprocess.read.records import EdgeTable
from pipeline.preprocess.read.table import Places, Table
from pipeline.preprocess.read.values import MISSING, TRUTH, examples, is_word

_BINARY = {"0", "1", "0.0", "1.0", "0,0", "1,0", "true", "false", "-", ".", *MISSING}
_SETTLE = 'Set network.layout to "matrix" or "edges".'


def _is_binary(cell: str) -> bool:
    return cell.lower() in _BINARY or whole_number(cell) in ("0", "1")


def _is_value(cell: str) -> bool:
    return not is_word(cell) or cell.lower() in TRUTH or _is_binary(cell)


@dataclass(frozen=True)
class _Grid:
    cells: list[pa.Array]  # by column, without labels
    row_labels: list[str] | None
    column_labels: list[str] | None
    lines: np.ndarray


def read_matrix(table: Table, settings: NetworkSettings) -> EdgeTable | None:
    """The table's ties if it is a matrix, None if it is an edge list, an error if unclear."""
    if settings.layout == "edges" or (not settings.layout and names_both_ends(table, settings)):
        return None
    columns = [c for c in range(table.width) if c == 0 or not table.is_blank(c)]
    body = [row[c] for row in table.head[0 if table.header else 1 :] for c in columns[1:]]
    # Mostly, not wholly: a matrix with a bad cell or a row of totals is still no edge list.
    binary = sum(map(_is_binary, body)) > 0.7 * len(body)
    if not settings.layout:
        if [row[:3] for row in table.head] == [["0", "1"], ["1", "0"]] and not table.header:
            raise InputError(f"{table.name} could be a matrix or an edge list. {_SETTLE}")
        numeric = sum(map(_is_value, body)) > 0.7 * len(body)
        square = min(len(columns) - 1, 10) <= len(table.head) <= len(columns) + 1
        if len(columns) < 3 or not (binary or (numeric and (square or len(columns) > 8))):
            return None
    grid = _read_grid(table, columns, binary)
    rows, width = len(grid.lines), len(grid.cells)
    if not settings.layout and not _is_surely_matrix(grid, settings):
        hollow = rows == width and all(grid.cells[i][i].as_py() in ("0", "") for i in range(rows))
        # With few columns and few rows, an edge list can be mostly 0 and 1 by chance.
        if not (hollow or all(map(_is_binary, body)) or width > (3 if binary else 7)):
            return None
        raise InputError(
            f"{table.name} looks like a matrix of {rows:,} rows and {width:,} columns, not a "
            f"list of ties. {_SETTLE} A matrix that is not square needs bipartite = true."
        )
    if not rows or not width:
        raise InputError(f"{table.name} holds the labels of a matrix but no values.")
    if rows != width and not settings.bipartite:
        raise InputError(
            f"{table.name} is a matrix of {rows:,} rows and {width:,} columns. An adjacency "
            "matrix is square; for two modes, set network.bipartite = true."
        )
    return _ties(table, grid, settings)


def _is_surely_matrix(grid: _Grid, settings: NetworkSettings) -> bool:
    if grid.row_labels and set(grid.row_labels) == set(grid.column_labels or ()):
        return True
    narrowest = 2 if grid.row_labels and grid.column_labels and settings.bipartite else 3
    if len(grid.cells) < narrowest or not (
        len(grid.lines) == len(grid.cells) or settings.bipartite
    ):
        return False
    return all(_is_binary(cell) for column in grid.cells for cell in column.unique().to_pylist())


def _read_grid(table: Table, columns: list[int], binary: bool) -> _Grid:
    blocks = list(table.blocks(columns))
    if not blocks:
        raise InputError(f"{table.name} has no rows.")
    cells = [pa.concat_arrays([b.columns[i] for b in blocks]) for i in range(len(columns))]
    lines = np.concatenate([np.asarray(block.lines) for block in blocks])
    top = [table.header[c] for c in columns] if table.header else None
    if top is None:
        first, side = [column[0].as_py() for column in cells], cells[0].to_pylist()
        mirrored = len(first) > 3 and first[1:] == side[1:] and _are_labels(first[1:], True)
        if _are_labels(first[1:], binary) or mirrored:
            top, cells, lines = first, [column[1:] for column in cells], lines[1:]
    side = cells[0].to_pylist()
    has_corner = top is not None and (not top[0] or set(top[1:]) == set(side))
    if has_corner or _are_labels(side, binary or len(cells) == len(side) + 1):
        return _Grid(cells[1:], side, top and top[1:], lines)
    return _Grid(cells, None, top, lines)


def _are_labels(cells: list[str], binary: bool) -> bool:
    """Words are labels, and so are distinct numbers beside a table of 0 and 1."""
    if sum(map(_is_value, cells)) < len(cells) / 2:
        return True
    return binary and len(set(cells)) == len(cells) and not all(map(_is_binary, cells))


def _ties(table: Table, grid: _Grid, settings: NetworkSettings) -> EdgeTable:
    n_rows, n_columns = len(grid.lines), len(grid.cells)
    rows, columns = grid.row_labels, grid.column_labels
    for labels in (rows, columns):
        if labels and (len(set(labels)) < len(labels) or "" in labels):
            raise InputError(
                f"{table.name} looks like a matrix, but its labels ({examples(labels)}) repeat or "
                f"are empty. {_SETTLE}"
            )
    same_nodes = bool(rows and columns and set(rows) == set(columns))
    # Two modes may come as one square matrix of all nodes, if the node table gives the modes.
    two_sets = settings.bipartite and not (same_nodes and _is_hollow_and_symmetric(grid))
    if two_sets:
        ids = as_ids([*(rows or range(1, n_rows + 1)), *(columns or range(1, n_columns + 1))])
        targets = np.arange(n_columns) + n_rows
    else:
        ids = as_ids(rows or columns or range(1, n_rows + 1))
        targets = _align(rows, columns, table.name) if rows and columns else np.arange(n_rows)
    ends, weights = [], []
    for target, cells in zip(targets, grid.cells, strict=True):
        values = to_weights(cells, settings.decimal, table.name)
        for row in np.flatnonzero(np.isnan(values)):
            if (cell := cells[row].as_py()) and row != target:
                raise InputError(
                    f"{table.name}, {table.unit} {grid.lines[row]}: the matrix holds "
                    f"{examples([cell])}, which is not a number. Missing ties are not supported."
                )
        tied = np.flatnonzero(np.nan_to_num(values))
        ends.append(np.column_stack([tied, np.full(len(tied), target)]))
        weights.append(values[tied])
    all_ends = np.concatenate(ends).astype(np.int32)
    kind = "two-mode" if two_sets else "adjacency"
    table.notes.append(f"{table.name}: a {n_rows:,} × {n_columns:,} {kind} matrix, rows sending.")
    return EdgeTable(
        Places(table.name, table.unit, [grid.lines[all_ends[:, 0]]]),
        ids,
        all_ends,
        np.concatenate(weights),
        declared=True,
        n_first_mode=n_rows if two_sets else 0,
        directed=None if two_sets else shows_direction(all_ends),
        notes=table.notes,
        warnings=table.warnings,
    )


def _is_hollow_and_symmetric(grid: _Grid) -> bool:
    tied = np.column_stack([np.nan_to_num(to_weights(c, ".", "")) != 0 for c in grid.cells])
    return bool((tied == tied.T).all() and not tied.diagonal().any())


def shows_direction(ends: np.ndarray) -> bool | None:
    """True if a matrix is neither symmetric nor one triangle, else None: it could be either."""
    keys = ends.astype(np.int64)
    up, down = keys[keys[:, 0] < keys[:, 1]], keys[keys[:, 0] > keys[:, 1]]
    above, below = np.sort(up[:, 0] << 32 | up[:, 1]), np.sort(down[:, 1] << 32 | down[:, 0])
    return True if len(up) and len(down) and not np.array_equal(above, below) else None


def _align(rows: list[str], columns: list[str], name: str) -> np.ndarray:
    """The row that each column stands for."""
    position = {label: index for index, label in enumerate(rows)}
    # R puts an X before a column name that starts with a digit.
    for labels in (columns, [label.removeprefix("X") for label in columns]):
        if set(labels) == set(rows):
            return np.array([position[label] for label in labels])
    shifted = any(position.get(label, index) != index for index, label in enumerate(columns))
    counting = columns in ([str(i) for i in range(n, n + len(rows))] for n in (0, 1))
    if shifted and not counting:
        odd = sorted(set(rows) ^ set(columns))
        raise InputError(f"{name}: the matrix's rows and columns differ in {examples(odd)}.")
    return np.arange(len(rows))
