"""A table that is an adjacency matrix, or the incidence matrix of two modes."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from ergm_kernels.graphs.free_pairs import keys_of
from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.read.headers import names_both_ends
from pipeline.preprocess.read.ids import as_ids, whole_number
from pipeline.preprocess.read.layouts.edge_list import ends_lead
from pipeline.preprocess.read.layouts.grid import MARKS, Grid, is_binary, is_value, read_grid
from pipeline.preprocess.read.meaning.direction import shows_direction, stated_kind
from pipeline.preprocess.read.meaning.weights import (
    CODE_ADVICE,
    survey_codes,
    tie_values,
    to_weights,
)
from pipeline.preprocess.read.records import UNOBSERVED, EdgeTable
from pipeline.preprocess.read.table import Places, Table
from pipeline.preprocess.read.values import as_number, examples, is_number
from pipeline.words import counted

_SETTLE = 'Set network.layout to "matrix" or "edges".'


def read_matrix(table: Table, settings: NetworkSettings) -> EdgeTable | None:
    """The table's ties if it is a matrix, None if it is an edge list, an error if unclear."""
    if settings.layout not in (None, "matrix"):
        return None
    if not settings.layout and (names_both_ends(table, settings) or _lists_dyads(table)):
        return None
    columns = [c for c in range(table.width) if c == 0 or not table.is_blank(c)]
    body = [row[c] for row in table.head[0 if table.header else 1 :] for c in columns[1:]]
    # Mostly, not wholly: a matrix with a bad cell or a row of totals is still no edge list.
    binary = sum(map(is_binary, body)) > 0.7 * len(body)
    if not settings.layout:
        if [row[:3] for row in table.head] == [["0", "1"], ["1", "0"]] and not table.header:
            raise InputError(f"{table.name} could be a matrix or an edge list. {_SETTLE}")
        numeric = sum(map(is_value, body)) > 0.7 * len(body)
        square = min(len(columns) - 1, 10) <= len(table.head) <= len(columns) + 1
        mirrored = len({row[0] for row in table.head} & set(table.header or ())) > 2
        if len(columns) < 3 or not (
            binary or mirrored or (numeric and (square or len(columns) > 8))
        ):
            return None
        if len(columns) < 5 and not square and stated_kind(table.preamble):
            return None
    grid = read_grid(table, columns, binary, settings)
    rows, width = len(grid.lines), len(grid.cells)
    if not settings.layout and not _is_surely_matrix(grid, settings):
        # With few columns and few rows, an edge list can be mostly 0 and 1 by chance.
        if not (_is_hollow(grid) or all(map(is_binary, body)) or width > (3 if binary else 7)):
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
    table.warnings.extend(grid.warnings)
    return _ties(table, grid, settings)


def _lists_dyads(table: Table) -> bool:
    """Whether each id leads several rows, as in a table of pairs and never in a matrix."""
    if not table.header or table.width < 3 or len(table.head) <= table.width:
        return False
    firsts = [row[0] for row in table.head]
    repeated = len(set(firsts)) < len(firsts) and not all(map(is_binary, firsts))
    return repeated and ends_lead(table, [0, 1, 2])


def _is_hollow(grid: Grid) -> bool:
    diagonal = (column[i].as_py() for i, column in enumerate(grid.cells))
    return len(grid.lines) == len(grid.cells) and not any(map(as_number, diagonal))


def _is_surely_matrix(grid: Grid, settings: NetworkSettings) -> bool:
    if grid.row_labels and set(grid.row_labels) == set(grid.column_labels or ()):
        return True
    square = len(grid.lines) == len(grid.cells)
    narrowest = 2 if grid.row_labels and grid.column_labels and settings.bipartite else 3
    if len(grid.cells) < narrowest or not (square or settings.bipartite):
        return False
    others = [cell for cell in grid.distinct() if not is_binary(cell)]
    if not others or not all(map(is_number, others)):
        return not others
    codes = survey_codes(np.array([1, *map(as_number, others)]))
    if len(grid.cells) > 3 and len(codes) == len(others):
        return True
    if not square:
        return False
    first = grid.cells[0].to_pylist()
    mirrored = first == [column[0].as_py() for column in grid.cells]
    # Three short rows could be ties with weights, unless a fraction stands where an id would.
    fractions = any(is_number(c) and not whole_number(c) for c in first + grid.cells[1].to_pylist())
    if len(grid.cells) == 3:
        return _is_hollow(grid) and (fractions or mirrored)
    return mirrored or _is_hollow(grid)


def _ties(table: Table, grid: Grid, settings: NetworkSettings) -> EdgeTable:
    n_rows, n_columns = len(grid.lines), len(grid.cells)
    rows, columns = grid.row_labels, grid.column_labels
    for labels in (rows, columns):
        if labels and (len(set(labels)) < len(labels) or "" in labels):
            raise InputError(
                f"{table.name} looks like a matrix, but its labels ({examples(labels)}) repeat or "
                f"are empty. {_SETTLE}"
            )
    encoded = pa.chunked_array(grid.cells).dictionary_encode()
    texts = encoded.chunks[-1].dictionary
    codes = np.concatenate([c.indices.to_numpy() for c in encoded.chunks]).reshape(-1, n_rows).T
    same_nodes = bool(rows and columns and set(rows) == set(columns))
    # Two modes may come as one square matrix of all nodes, if the node table gives the modes.
    two_sets = settings.bipartite and not (same_nodes and _is_hollow_and_symmetric(codes, texts))
    if two_sets:
        ids = as_ids([*(rows or range(1, n_rows + 1)), *(columns or range(1, n_columns + 1))])
    else:
        ids = as_ids(rows or columns or range(1, n_rows + 1))
        if rows and columns and rows != columns:
            codes = codes[:, np.argsort(_align(rows, columns, table.name))]
    places = Places(table.name, table.unit, [grid.lines])
    values = _values(table, codes, texts, two_sets, settings)
    ends = np.argwhere((values != 0)[codes])
    edges = from_cells(places, ids, ends, values[codes[tuple(ends.T)]], n_rows * two_sets)
    assert edges.weights is not None
    if (odd := np.isnan(edges.weights)).any():
        row, column = edges.ends[odd.argmax()]
        cell = texts[codes[row, column - edges.n_first_mode]].as_py()
        raise InputError(
            f"{places[row]}: the matrix holds {examples([cell])}, which is not a number. "
            + CODE_ADVICE
        )
    kind = "two-mode" if two_sets else "adjacency"
    edges.notes.extend(table.notes)
    edges.notes.append(f"{table.name}: a {n_rows:,} × {n_columns:,} {kind} matrix, rows sending.")
    if grid.attributes:
        edges.notes.append(f"{table.name}: read {examples(grid.attributes)} as attributes.")
    edges.warnings.extend(table.warnings)
    edges.attributes.update({k: pa.chunked_array([v]) for k, v in grid.attributes.items()})
    return replace(edges, unlabelled=table.unlabelled or not (rows or columns))


def _values(
    table: Table, codes: np.ndarray, texts: pa.Array, two_sets: bool, settings: NetworkSettings
) -> np.ndarray:
    """What each distinct cell stands for, which for a mark or a gap depends on the others."""
    values = tie_values(texts, settings, table.name, na=True)
    counts = sum(np.bincount(column, minlength=len(texts)) for column in codes.T)
    if not two_sets:
        counts = counts - np.bincount(codes.diagonal(), minlength=len(texts))
    cells, seen = texts.to_pylist(), values[np.greater(counts, 0)]
    if not (seen > 0).any():  # beside numbers, x could as well mean unknown
        values[np.isnan(values) & np.array([cell.lower() in MARKS for cell in cells])] = 1
    if "" in cells and np.isnan(values[gap := cells.index("")]):
        gaps = int(np.asarray(counts)[gap])
        # Where no 0 is written, a gap is how the file writes it.
        doubtful = gaps and 0 in seen
        values[gap] = UNOBSERVED if doubtful and table.typed else 0
        one_triangle = not two_sets and 2 * gaps == len(codes) * (len(codes) - 1)
        if doubtful and not (table.typed or one_triangle or "blanks" in settings.accept):
            _require_blank_rows(table, codes == gap, two_sets)
            values[gap] = UNOBSERVED
    return values


def _require_blank_rows(table: Table, blank: np.ndarray, two_sets: bool) -> None:
    """Where others wrote 0, a blank row is that of a non-respondent. Other gaps are in doubt."""
    own = np.zeros_like(blank) if two_sets else np.eye(len(blank), dtype=np.bool_)
    silent = (blank | own).all(axis=1)
    if stray := int((blank & ~own)[~silent].sum()):
        raise InputError(
            f"{table.name}: the matrix has {counted(stray, 'empty cell')} among its zeros. If such "
            'a pair was not observed, set network.unobserved_codes = [""]. If it has no tie, set '
            'network.no_tie_codes = [""].'
        )
    table.warnings.append(
        f"{table.name}: the pairs of {counted(silent.sum(), 'empty row')} among the zeros count as "
        'unobserved. If those nodes named nobody, set network.no_tie_codes = [""].'
    )


def from_cells(
    rows: Places, ids: np.ndarray, cells: np.ndarray, values: np.ndarray, n_first_mode: int
) -> EdgeTable:
    """The ties of any matrix, from the row, column and value of each cell that is not 0."""
    ends = (cells + np.array([0, n_first_mode])).astype(np.int32)
    unknown = values == UNOBSERVED
    kept = (ends[:, 0] != ends[:, 1]) | ~(unknown | np.isnan(values))
    half = len(ids) * (len(ids) - 1) // 2
    for triangle in (ends[:, 0] < ends[:, 1], ends[:, 0] > ends[:, 1]):
        # One whole triangle of NA was left unfilled, since it would mirror the other.
        if not n_first_mode and np.count_nonzero(unknown & triangle) == half > 1:
            kept &= ~triangle
    ends, values, unknown = ends[kept], values[kept], unknown[kept]
    answered = ends[~unknown]
    if unknown.any():
        answered = answered[~np.isin(keys_of(answered), keys_of(ends[unknown, ::-1]))]
    lines: list[range | np.ndarray] = [np.asarray(chunk)[ends[:, 0]] for chunk in rows.chunks]
    return EdgeTable(
        Places(rows.name, rows.unit, lines),
        ids,
        ends,
        values,
        declared=True,
        n_first_mode=n_first_mode,
        directed=None if n_first_mode else shows_direction(answered),
        of_all_pairs=True,
    )


def _is_hollow_and_symmetric(codes: np.ndarray, texts: pa.Array) -> bool:
    values = to_weights(texts, ".", "")
    marked = np.array([text.lower() in MARKS for text in texts.to_pylist()])
    tied = ((np.nan_to_num(values) != 0) | marked)[codes]
    return bool((tied == tied.T).all() and not tied.diagonal().any())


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
