"""Tables whose cells have types: Excel, Parquet and pandas."""

import io
import warnings
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.network import in_slices
from pipeline.preprocess.read.meaning.relations import choose_relation
from pipeline.preprocess.read.source import MAX_EXPANSION, MAX_WHOLE_BYTES, reading_as, whole_bytes
from pipeline.preprocess.read.table import (
    HEAD_ROWS,
    Chunk,
    Expected,
    Row,
    Table,
    chunk_of,
    filled_width,
    find_start,
    fold,
    known_header,
    make_table,
)
from pipeline.preprocess.read.values import as_texts, examples, spell


def typed_table(
    name: str, header: list[str], rows: int, cells: Callable[[int, slice], pa.Array]
) -> Table:
    def chunks(columns: list[int]) -> Iterator[Chunk]:
        for part in in_slices(rows):
            yield Chunk(range(1, rows + 1)[part], [cells(column, part) for column in columns])

    head = [cells(column, slice(HEAD_ROWS)).to_pylist() for column in range(len(header))]
    first = list(map(list, zip(*head, strict=True)))
    return Table(name, header, first, len(header), chunks, "row", typed=True)


def table_of_lists(name: str, columns: dict[str, list]) -> Table:
    texts = [as_texts(list(cells)) for cells in columns.values()]
    rows = max(map(len, texts), default=0)
    return typed_table(name, list(columns), rows, lambda column, part: texts[column][part])


def frame_table(frame: pd.DataFrame, name: str = "The DataFrame") -> Table:
    index = frame.index
    header = [spell(title) for title in (*index.names, *frame.columns)]
    columns = [index.get_level_values(level).to_series() for level in range(index.nlevels)]
    columns += [frame.iloc[:, column] for column in range(frame.shape[1])]
    if index.nlevels == 1 and index.name in frame.columns:
        header, columns = header[1:], columns[1:]
    table = typed_table(name, header, len(frame), lambda c, part: as_texts(columns[c].iloc[part]))
    for place, column in enumerate(columns):
        if isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered:
            table.level_orders[place] = list(map(spell, column.dtype.categories))
    return table


def parquet_table(path: Path, settings: NetworkSettings, expected: Expected) -> Table:
    from pyarrow import parquet

    def chunks(columns: list[int], size: int = 1 << 16) -> Iterator[Chunk]:
        wanted, row = [names[column] for column in columns], 0
        stored = [name for name in wanted if name not in ranges] or file.schema_arrow.names[:1]
        with reading_as("Parquet", path):
            for batch in file.iter_batches(size, columns=stored, use_threads=False):
                part = slice(row, row := row + len(batch))
                cells = (pa.array(ranges[n][part]) if n in ranges else batch[n] for n in wanted)
                yield Chunk(range(part.start + 1, row + 1), list(map(as_texts, cells)))

    with reading_as("Parquet", path):
        with path.open("rb") as stream:
            is_plain = stream.read(4) == b"PAR1"
        file = parquet.ParquetFile(path if is_plain else pa.BufferReader(whole_bytes(path)))
        if file.metadata.num_rows > max(MAX_WHOLE_BYTES // 8, MAX_EXPANSION * path.stat().st_size):
            raise ValueError(f"it declares {file.metadata.num_rows:,} rows, too many for its size")
        # pandas stores its index last, and one of consecutive numbers only as their range.
        index = (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])
        ranges = {
            spell(part["name"]): range(part["start"], part["stop"], part["step"])
            for part in index
            if isinstance(part, dict) and (part["name"] or part["start"])
        }
        ranges = {
            name: ids
            for name, ids in ranges.items()
            if len(ids) == file.metadata.num_rows and name not in file.schema_arrow.names
        }
        names = [*ranges, *sorted(file.schema_arrow.names, key=lambda name: name not in index)]
    first = next(chunks(list(range(len(names))), HEAD_ROWS), Chunk(range(0), []))
    rows = list(map(list, zip(*(cells.to_pylist() for cells in first.columns), strict=True)))
    table = Table(
        str(path), list(map(str.strip, names)), rows, len(names), chunks, "row", typed=True
    )
    ordered = [field.name for field in file.schema_arrow if getattr(field.type, "ordered", False)]
    with reading_as("Parquet", path):
        for batch in islice(file.iter_batches(1, columns=ordered), bool(ordered)):
            for name in ordered:
                table.level_orders[names.index(name)] = as_texts(batch[name].dictionary).to_pylist()
    return table


def _xlsx_cells(content: bytes) -> Iterator[tuple[str, Iterable[Iterable[object]]]]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs record them wrongly
        yield sheet.title, sheet.values


def _xls_cells(content: bytes) -> Iterator[tuple[str, Iterable[Iterable[object]]]]:
    import xlrd

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return cell.value

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO())
    for sheet in book.sheets():
        yield sheet.name, (map(value, row) for row in sheet.get_rows())


def _sheets(path: Path) -> dict[str, list[Row]]:
    """The filled rows of each sheet that has any."""
    content, sheets = whole_bytes(path), {}
    read = _xlsx_cells if content.startswith(b"PK") else _xls_cells
    with (
        reading_as("an Excel workbook", path, "If it has a password, save it without."),
        warnings.catch_warnings(action="ignore"),  # about styles
    ):
        for title, values in read(content):
            cells = ([spell(value) for value in row] for row in values)
            if rows := [(line, row) for line, row in enumerate(cells, 1) if any(row)]:
                sheets[title] = rows
    for rows in sheets.values():
        left = min(next(i for i, cell in enumerate(row) if cell) for _, row in rows)
        width = max(filled_width(row) for _, row in rows)
        rows[:] = [(line, (row + [""] * width)[left:width]) for line, row in rows]
    return sheets


def choose_table(
    path: object,
    heads: dict[str, list[list[str]]],
    noun: str,
    settings: NetworkSettings,
    expected: Expected,
) -> tuple[str, str | None]:
    """The title of the table to read, given their first rows; again if it is the relation."""
    titles = list(heads)
    fitting = [title for title in titles if known_header(heads[title], expected) is not None]
    fitting = fitting if len(titles) > 1 else titles
    # With one table of ties, the relation may be a kind of row in it.
    is_title = len(fitting) != 1 or fold(str(expected.relation)) in map(fold, titles)
    if expected.relation is not None and is_title:
        title = titles[choose_relation(path, titles, settings)]
        return title, title
    if len(fitting) != 1:
        raise InputError(
            f"{path} has several {noun} ({examples(titles, 20)}), and their headers do not show "
            "which to read. Name the one of ties in network.relation, or save the right one as a "
            "file of its own."
        )
    return fitting[0], None


def excel_table(path: Path, settings: NetworkSettings, expected: Expected) -> Table:
    if not (sheets := _sheets(path)):
        raise InputError(f"{path} is empty.")
    heads = {title: [row for _, row in rows[:HEAD_ROWS]] for title, rows in sheets.items()}
    title, relation = choose_table(path, heads, "sheets", settings, expected)
    rows, name = sheets[title], f"{path}, sheet {title!r}" if len(sheets) > 1 else str(path)
    start = find_start(rows[:HEAD_ROWS], expected, name)
    body = rows[start.first :]
    table = make_table(name, rows[:HEAD_ROWS], start, lambda wanted: iter([chunk_of(body, wanted)]))
    table.unit, table.relation = "row", relation
    return table
