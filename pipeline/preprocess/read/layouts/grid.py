"""The cells of a matrix, told apart from its labels, its totals and any attributes beside it."""

from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.read.doubts import refuse_unless
from pipeline.preprocess.read.ids import whole_number
from pipeline.preprocess.read.table import Table
from pipeline.preprocess.read.values import (
    MISSING,
    TRUTH,
    as_number,
    as_truth,
    examples,
    is_number,
    is_summary,
    is_word,
    plain_numbers,
)

MARKS = frozenset("x×*+✓✔✗✘")  # what people put in a cell for a tie
_BINARY = {"0", "1", "0.0", "1.0", "0,0", "1,0", "true", "false", "-", ".", *MISSING, *MARKS}
_BINARY |= {"yes", "no"}


def is_binary(cell: str) -> bool:
    return cell.lower() in _BINARY or whole_number(cell) in ("0", "1")


def is_value(cell: str) -> bool:
    return not is_word(cell) or cell.lower() in TRUTH or is_binary(cell)


@dataclass(frozen=True)
class Grid:
    cells: list[pa.Array]  # by column, without labels
    row_labels: list[str] | None
    column_labels: list[str] | None
    lines: np.ndarray
    attributes: dict[str, pa.Array] = field(default_factory=dict)  # of the rows
    warnings: list[str] = field(default_factory=list)  # which hold only if it is a matrix

    def distinct(self) -> set[str]:
        return set(pa.chunked_array(self.cells, pa.string()).unique().to_pylist())

    def columns(self, kept: list[int]) -> "Grid":
        labels = self.column_labels and [self.column_labels[c] for c in kept]
        return replace(self, cells=[self.cells[c] for c in kept], column_labels=labels)

    def rows(self, kept: slice) -> "Grid":
        labels = self.row_labels and self.row_labels[kept]
        cells = [column[kept] for column in self.cells]
        return replace(self, cells=cells, row_labels=labels, lines=self.lines[kept])


def read_grid(table: Table, columns: list[int], binary: bool, settings: NetworkSettings) -> Grid:
    """Read these columns as a matrix. With `binary`, most cells are known to be 0 or 1."""
    whole, places = table.whole(columns)
    if not places.chunks:
        raise InputError(f"{table.name} has no rows.")
    cells = [column.combine_chunks() for column in whole]
    top = [table.header[c] for c in columns] if table.header else None
    grid = _labelled(Grid(cells, None, top, places.lines), binary, table.name, settings)
    grid = _without_totals(grid, table.name)
    return grid if settings.bipartite else _without_attributes(grid)


def _labelled(grid: Grid, binary: bool, name: str, settings: NetworkSettings) -> Grid:
    top, side = grid.column_labels, grid.cells[0].to_pylist()
    if top is None and side:
        first = [column[0].as_py() for column in grid.cells]
        mirrored = len(first) > 3 and first[1:] == side[1:] and _are_labels(first[1:], True)
        labelled = settings.header is None and (_are_labels(first[1:], binary) or mirrored)
        if len(first) == len(side) and all(map(is_number, first)) and all(map(is_value, side)):
            # A square of numbers has labels on both sides or on neither.
            numbers = plain_numbers(pa.array(first[1:], pa.string()))
            steps = np.diff(numbers)
            rest = grid.rows(slice(1, None)).columns(list(range(1, len(first))))
            apart = (steps > 0).all() and all(map(is_binary, rest.distinct()))
            doubtful = labelled and set(first[1:]) == set(side[1:]) and len(first) > 3
            labelled = doubtful and bool(apart or (steps == 1).all())
            # Ids stand apart from the cells between them, whatever their order.
            highest = max(as_number(cell) or 0 for cell in rest.distinct()) if doubtful else 0
            if doubtful and not labelled and len(first) > 5 and numbers.min() > highest:
                refuse_unless(
                    "codes",
                    settings,
                    f"{name}: the first row and column ({examples(first[1:])}) look like labels. "
                    "If they are, set network.header = true.",
                    "If they are values",
                )
            elif doubtful:
                grid.warnings.append(
                    f"{name}: the first row and column ({examples(first[1:])}) were read as "
                    f"{'labels' if labelled else 'values'}. If they are "
                    f"{'values' if labelled else 'labels'}, set network.header = "
                    f"{str(not labelled).lower()}."
                )
            if not labelled:
                return grid
        if labelled:
            top, side = first, side[1:]
            grid = replace(grid.rows(slice(1, None)), column_labels=top)
    across = set((top or [])[1:])
    listed = set(side) == across or (set(side) < across and len(set(side)) == len(side) > 2)
    has_corner = top is not None and (not top[0] or listed)
    if has_corner or _are_labels(side, binary or len(grid.cells) == len(side) + 1):
        return replace(grid.columns(list(range(1, len(grid.cells)))), row_labels=side)
    return grid


def _are_labels(cells: list[str], binary: bool) -> bool:
    """Whether cells are labels: words, or distinct numbers beside a table of 0 and 1."""
    if sum(map(is_value, cells)) < len(cells) / 2:
        return True
    return binary and len(set(cells)) == len(cells) and not all(map(is_binary, cells))


def _without_totals(grid: Grid, name: str) -> Grid:
    """Leave out the row and the column of sums in which sociograms often end."""
    rows, columns = grid.row_labels or [], grid.column_labels or []
    if min(len(grid.lines), len(grid.cells)) < 3 or not (rows or columns):
        return grid
    # Only the nodes of a one-mode matrix stand on both sides.
    one_mode = len(set(rows) & set(columns)) > len(rows) / 2
    n_rows, n_columns = len(grid.lines), len(grid.cells)
    while one_mode and n_rows > 1 and _is_margin(rows[n_rows - 1], columns):
        n_rows -= 1
    while one_mode and n_columns > 1 and _is_margin(columns[n_columns - 1], rows):
        n_columns -= 1
    inner = grid.rows(slice(n_rows)).columns(list(range(n_columns)))
    labels = [rows[n_rows - 1] if rows else "", columns[n_columns - 1] if columns else ""]
    last = pa.array([column[-1].as_py() for column in inner.cells], pa.string())
    largest = max(_numbers(last).max(), _numbers(inner.cells[-1]).max())
    if largest > 1 or any(map(is_summary, labels)):
        values = np.column_stack([_numbers(column) for column in inner.cells])
        row_of_sums, column_of_sums = _are_sums(values, labels[0]), _are_sums(values.T, labels[1])
        if one_mode and labels[0] == labels[1] and not (row_of_sums and column_of_sums):
            row_of_sums = column_of_sums = False
            _question_total(grid, values, labels[0], name)
        n_rows, n_columns = n_rows - row_of_sums, n_columns - column_of_sums
    if (n_rows, n_columns) == (len(grid.lines), len(grid.cells)):
        return grid
    left_out = examples(dict.fromkeys([*rows[n_rows:], *columns[n_columns:]]))
    grid.warnings.append(f"{name}: left out the matrix's totals ({left_out}).")
    return grid.rows(slice(n_rows)).columns(list(range(n_columns)))


def _is_margin(label: str, across: list[str]) -> bool:
    return is_summary(label) and label not in across


def _numbers(cells: pa.Array) -> np.ndarray:
    encoded = cells.dictionary_encode()
    texts = (text.lower() for text in encoded.dictionary.to_pylist())
    per_text = [as_truth(text) or text in MARKS for text in texts]
    return np.array(per_text, np.float32)[encoded.indices.to_numpy()]


def _are_sums(values: np.ndarray, label: str) -> bool:
    """Whether the last row adds up the others. Its last cell may be a corner, and is not tried."""
    rest, last = values[:-1, :-1], values[-1, :-1]
    if is_summary(label):
        sums = (rest.sum(axis=0), (rest > 0).sum(axis=0), (rest == 1).sum(axis=0))
        return any(np.allclose(last, way, rtol=1e-3) for way in sums)
    return bool(len(rest) > 2 and rest.max() == 1 < last.max() and (last == rest.sum(axis=0)).all())


def _question_total(grid: Grid, values: np.ndarray, label: str, name: str) -> None:
    if not is_summary(label):
        return
    problem = f"{name}: the row and column {examples([label])} are not the sums of the others"
    if max(values[-1].max(), values[:, -1].max()) > values[:-1, :-1].max():
        raise InputError(f"{problem}. Delete them, or rename them if they are a node.")
    grid.warnings.append(f"{problem}, so they were read as a node.")


def _without_attributes(grid: Grid) -> Grid:
    """Leave out a roster's columns, such as sex, that stand for no node."""
    rows, columns = set(grid.row_labels or ()), grid.column_labels or []
    if not rows or not rows < set(columns):
        return grid
    inner = grid.columns([c for c, label in enumerate(columns) if label in rows])
    # A column like those of the nodes may be somebody who has no row.
    alike = is_binary if all(map(is_binary, inner.distinct())) else is_value
    extra = {label: grid.cells[c] for c, label in enumerate(columns) if label not in rows}
    if any(all(map(alike, cells.unique().to_pylist())) for cells in extra.values()):
        return grid
    return replace(inner, attributes=extra)
