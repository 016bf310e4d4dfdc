"""Tables whose cells have types: Excel, Parquet and pandas."""

import io
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.network import in_slices
from pipeline.preprocess.read.relations import choose_relation
from pipeline.preprocess.read.source import open_bytes
from pipeline.preprocess.read.table import (
    HEAD_ROWS,
    Block,
    Expected,
    Row,
    Table,
    block_of,
    filled_width,
    find_start,
    fold,
    known_header,
    make_table,
)
from pipeline.preprocess.read.values import as_texts, examples, spell


def _typed_table(
    name: str, header: list[str], rows: int, cells: Callable[[int, slice], pa.Array]
) -> Table:
    def blocks(columns: list[int]) -> Iterator[Block]:
        for part in in_slices(rows):
            yield Block(range(1, rows + 1)[part], [cells(column, part) for column in columns])

    head = [cells(column, slice(HEAD_ROWS)).to_pylist() for column in range(len(header))]
    first = list(map(list, zip(*head, strict=True)))
    return Table(name, header, first, len(header), blocks, "row", typed=True)


def frame_table(frame: pd.DataFrame, name: str = "The DataFrame") -> Table:
    index = frame.index
    header = [spell(title) for title in (*index.names, *frame.columns)]
    columns = [index.get_level_values(level).to_series() for level in range(index.nlevels)]
    columns += [frame.iloc[:, column] for column in range(frame.shape[1])]
    if index.nlevels == 1 and index.name in frame.columns:
        header, columns = header[1:], columns[1:]
    return _typed_table(name, header, len(frame), lambda c, part: as_texts(columns[c].iloc[part]))


def parquet_table(path: Path, settings: NetworkSettings, expected: Expected) -> Table:
    from pyarrow import parquet

    def read(columns: list[int]) -> Iterator[list[pa.Array]]:
        try:
            wanted = [names[column] for column in columns]
            for batch in file.iter_batches(columns=wanted, use_threads=False):
                yield [as_texts(batch[name]) for name in wanted]
        except (pa.ArrowException, OSError, KeyError) as error:
            raise InputError(f"{path} cannot be read as Parquet: {error}") from None

    def blocks(columns: list[int]) -> Iterator[Block]:
        row = 1
        for arrays in read(columns):
            yield Block(range(row, row + len(arrays[0])), arrays)
            row += len(arrays[0])

    try:
        with open_bytes(path) as stream:
            plain = isinstance(stream, io.BufferedReader)
            file = parquet.ParquetFile(path if plain else pa.BufferReader(stream.read()))
        # pandas stores its index last, though it is shown first.
        index = (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])
        names = sorted(file.schema_arrow.names, key=lambda name: name not in index)
        first = next(file.iter_batches(HEAD_ROWS, use_threads=False), None)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path} cannot be read as Parquet: {error}") from None
    head = [
        as_texts(column).to_pylist() for column in (first.select(names).columns if first else [])
    ]
    header = pc.utf8_trim_whitespace(pa.array(names, pa.string())).to_pylist()
    rows = list(map(list, zip(*head, strict=True)))
    return Table(str(path), header, rows, len(names), blocks, "row", typed=True)


def _sheets(path: Path) -> dict[str, list[Row]]:
    """The filled rows of each sheet that has any."""
    import openpyxl

    with open_bytes(path) as stream:
        content = io.BytesIO(stream.read())
    sheets = {}
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles
            for sheet in openpyxl.load_workbook(content, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # some programs record them wrongly
                cells = ([spell(value) for value in row] for row in sheet.values)
                rows = [(line, row) for line, row in enumerate(cells, 1) if any(row)]
                if rows:
                    sheets[sheet.title] = rows
    except Exception as error:  # openpyxl has no error class of its own for a bad file
        raise InputError(f"{path} cannot be read as an Excel workbook: {error}") from None
    for rows in sheets.values():
        left = min(next(i for i, cell in enumerate(row) if cell) for _, row in rows)
        width = max(filled_width(row) for _, row in rows)
        rows[:] = [(line, (row + [""] * width)[left:width]) for line, row in rows]
    return sheets


def excel_table(path: Path, settings: NetworkSettings, expected: Expected) -> Table:
    sheets = _sheets(path)
    titles, relation = list(sheets), None
    if len(titles) > 1:
        heads = {title: [row for _, row in sheets[title][:HEAD_ROWS]] for title in titles}
        fitting = [title for title in titles if known_header(heads[title], expected) is not None]
        # With one sheet of ties, the relation may be a kind of row in it.
        is_sheet = len(fitting) != 1 or fold(str(expected.relation)) in map(fold, titles)
        if expected.relation is not None and is_sheet:
            relation = titles[choose_relation(path, titles, settings)]
            fitting = [relation]
        if len(titles := fitting) != 1:
            raise InputError(
                f"{path} has several sheets ({examples(sheets)}), and their headers do not show "
                "which to read. Name the sheet of ties in network.relation, or save the right "
                "one as a file of its own."
            )
    rows = sheets[titles[0]] if titles else []
    name = f"{path}, sheet {titles[0]!r}" if len(sheets) > 1 else str(path)
    start = find_start(rows[:HEAD_ROWS], expected, name)
    table = make_table(
        name,
        rows[:HEAD_ROWS],
        start,
        lambda columns: iter([block_of(rows[start.first :], columns)]),
    )
    table.unit, table.relation = "row", relation
    return table
