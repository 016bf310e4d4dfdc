"""Delimited text, streamed in chunks.

Arrow parses a chunk in which every line is one regular row. Any other chunk goes line by line
through Python, which copes with comments, blank rows and odd quotes, and names a bad line.
"""

import re
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.read.formats import dialect
from pipeline.preprocess.read.formats.dialect import SPACE, is_comment, split_line, split_rows
from pipeline.preprocess.read.headers import named_ends
from pipeline.preprocess.read.source import decode_lines, line_chunks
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
    make_table,
)
from pipeline.preprocess.read.values import examples, is_number

_HEAD_BYTES = 1 << 18
_LINES_OF_LONG_FILE = 500_000


@dataclass(frozen=True)
class TextRows:
    """Parses the rows of one text file."""

    path: Path
    delimiter: str
    width: int
    least_width: int  # empty cells at the end of a row may be left out down to this
    comments: bool | None  # None: a comment that looks like a row is an error
    header: list[str] | None
    warnings: list[str]

    def parse(
        self, text: bytes, line: int, columns: list[int], ids: bool = False
    ) -> tuple[Chunk, int]:
        """The rows in a chunk of text that starts at this line, and its number of lines."""
        count = int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n")))
        arrays = None
        if not self._has_comment(text) and not (self.header and self._repeats_header(text)):
            if ids and line > _LINES_OF_LONG_FILE and (numbers := self._as_numbers(text, count)):
                arrays = [numbers[column] for column in columns]
            elif self.delimiter != SPACE:
                arrays = self._parse_regular(text, count, columns)
            elif b'"' not in text:
                if b"\t" not in text:
                    arrays = self._parse_regular(text, count, columns)
                arrays = arrays or self._parse_regular(_squeeze(text), count, columns)
        if arrays:
            return Chunk(range(line, line + count), arrays), count
        return chunk_of(list(self._parse_lines(text, line)), columns), count

    def _as_numbers(self, text: bytes, count: int) -> list[pa.Array]:
        from pipeline.preprocess.read.formats.digits import plain_numbers  # numba is slow to import

        numbers = plain_numbers(text, self.delimiter, count, self.width)
        return [] if numbers is None else [pa.array(column) for column in numbers.T]

    def _has_comment(self, text: bytes) -> bool:
        if self.comments is False or not (b"#" in text or b"%" in text):
            return False
        return self.delimiter == SPACE or bool(re.search(rb"\n[ \t]*[#%]", b"\n" + text))

    def _repeats_header(self, text: bytes) -> bool:
        names = [name.encode() for name in self.header or [] if name]
        # Looking for one byte is far quicker than for a word.
        return all(name[:1] in text for name in names) and all(name in text for name in names)

    def _parse_regular(self, text: bytes, count: int, columns: list[int]) -> list[pa.Array] | None:
        names = [str(column) for column in range(self.width)]
        # With spaces between cells, an empty cell anywhere means that the others have shifted.
        wanted = names if self.delimiter == SPACE else list(dict.fromkeys(map(str, columns)))
        # Tab-separated files are seldom quoted and often hold stray quotes.
        quoted = self.delimiter != "\t" and b'"' in text
        try:
            table = csv.read_csv(
                pa.BufferReader(text),
                csv.ReadOptions(column_names=names, use_threads=False, block_size=len(text) + 1),
                csv.ParseOptions(delimiter=self.delimiter, quote_char='"' if quoted else False),
                csv.ConvertOptions(
                    include_columns=wanted,
                    column_types=dict.fromkeys(wanted, pa.string()),
                    check_utf8=False,
                ),
            )
        except pa.ArrowInvalid:
            return None
        if table.num_rows != count or (quoted and text.count(b'"') % 2):
            return None
        if self.delimiter == SPACE and any(map(_has_empty, table.columns)):
            return None
        arrays = [table[str(column)].chunk(0) for column in columns]
        for index, array in enumerate(arrays):
            raw = np.frombuffer(array.buffers()[2] or b"", np.uint8).view(np.int8)
            if raw.min(initial=127) <= ord('"'):  # spaces, quotes, or anything beyond ASCII
                if raw.min() < 0 and not _is_clean_utf8(array):
                    return None
                arrays[index] = array = pc.utf8_trim_whitespace(array)
                if (raw == ord('"')).any():
                    if quoted:
                        return None
                    cells = [dialect.unquote(cell) for cell in array.to_pylist()]
                    arrays[index] = pa.array(cells, pa.string())
        if all(map(_has_empty, arrays)) and re.search(rb'(?m)^[\s,;|"]*?\n', text):
            return None  # a blank row, as spreadsheets write it
        return arrays

    def _parse_lines(self, text: bytes, first: int) -> Iterator[Row]:
        lines = decode_lines(text, self.path, self.warnings)
        if self.comments is None:
            self.refuse_doubtful_comments(lines, first)
        rows = split_rows(lines, first, self.delimiter, self.comments is not False, self.path)
        for line, cells in rows:
            if len(cells) != self.width:
                if len(cells) < self.least_width or filled_width(cells) > self.width:
                    raise InputError(self._misfit(line, cells, lines[line - first]))
                cells = (cells + [""] * self.width)[: self.width]
            if cells != self.header:  # as in files joined end to end
                yield line, cells

    def refuse_doubtful_comments(self, lines: list[str], first: int) -> None:
        for number, line in enumerate(lines, first):
            if not (re.match(r"\s*[#%]\w", line) and is_comment(line)):
                continue
            cells = split_line(line, self.delimiter)
            # A quote shows the end of a cell that began on an earlier line.
            if len(cells) == self.width and '"' not in cells[0]:
                raise InputError(
                    f"{self.path}, line {number}: {examples([line])} could be a comment or a row. "
                    "Set network.comments to true to skip such lines, or false to read them."
                )

    def _misfit(self, line: int, cells: list[str], text: str) -> str:
        between = dialect.DELIMITERS.get(self.delimiter, repr(self.delimiter))
        return (
            f"{self.path}, line {line}: expected {self.width} values separated by {between}, but "
            f"found {len(cells)} in {examples([text])}. Put quotes round a value that holds "
            f"{between}, or set network.delimiter if that is not what separates them."
            + ' For an adjacency list, set network.layout = "lists".'
            * (not self.header)
        )


def _is_clean_utf8(cells: pa.Array) -> bool:
    try:
        cells.validate(full=True)
    except pa.ArrowInvalid:
        return False
    return not pc.any(pc.starts_with(cells, "\ufeff")).as_py()


def _has_empty(cells: pa.Array) -> bool:
    return bool(pc.min(pc.binary_length(cells)).as_py() == 0)


def _squeeze(text: bytes) -> bytes:
    """One space between cells, and none at the ends of a line."""
    raw = np.frombuffer(text.replace(b"\t", b" "), np.uint8)
    raw = raw[(raw != ord(" ")) | (np.roll(raw, -1) > ord(" "))]
    return raw[(raw != ord(" ")) | (np.roll(raw, 1) != ord("\n"))].tobytes()


def _whole_rows(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """The same text, cut so that a quoted cell of several lines stays in one chunk."""
    rest = b""
    for chunk in chunks:
        text, rest = rest + chunk, b""
        if b'"' in text and np.count_nonzero(np.frombuffer(text, np.uint8) == ord('"')) % 2:
            end = len(text)
            for _ in range(dialect.MAX_LINES_IN_CELL):
                if (end := text.rfind(b"\n", 0, end - 1) + 1) == 0:
                    break
                if text.count(b'"', end) % 2:
                    text, rest = text[:end], text[end:]
                    break
        yield text
    if rest:
        yield rest


def head_lines(path: Path, encoding: str | None) -> list[str]:
    lines: list[str] = []
    rows = size = 0
    with closing(line_chunks(path, encoding)) as chunks:
        for chunk in chunks:
            if b"\0" in chunk[:1024]:
                raise InputError(f"{path} is not text. If it should be, set network.encoding.")
            for line in decode_lines(chunk, path, []):
                lines.append(line)
                if line.strip() and not is_comment(line):
                    rows, size = rows + 1, size + len(line)
                if rows == HEAD_ROWS or (rows > 10 and size > _HEAD_BYTES):
                    return lines
    return lines


def _commented_header(lines: list[str], width: int, delimiter: str) -> list[str]:
    """The names in the last of these lines, as in "# FromNodeId ToNodeId"."""
    last = next((line for line in reversed(lines) if line.strip()), "").lstrip()
    if is_comment(last):
        for between in (delimiter, SPACE):
            if len(cells := split_line(last.lstrip("#% \t"), between)) == width:
                return cells
    return []


def text_table(path: Path, settings: NetworkSettings, expected: Expected) -> Table:
    lines = head_lines(path, settings.encoding)
    comments = settings.comments is not False
    delimiter = settings.delimiter or dialect.sniff_delimiter(lines, expected, comments, str(path))
    rows = list(split_rows(lines, 1, delimiter, comments))
    start = find_start(rows, expected, str(path))
    first_line = rows[start.first][0] if start.first < len(rows) else len(lines) + 1
    if start.header:
        line, cells = rows[start.first - 1]
        first_line = line + 1 + "".join(cells).count("\n")
    elif expected.header is None:
        names = _commented_header(lines[: first_line - 1], start.width, delimiter)
        if names and expected.score([fold(name) for name in names]) > 1:
            start = replace(start, header=names)

    def chunks(columns: list[int], ids: bool = False) -> Iterator[Chunk]:
        line = 1
        for text in _whole_rows(line_chunks(path, settings.encoding)):
            if line < first_line:
                parts = text.split(b"\n", first_line - line)
                line, text = line + len(parts) - 1, parts[-1]
            if text:
                chunk, count = parser.parse(text, line, columns, ids)
                line += count
                yield chunk

    table = make_table(str(path), rows, start, chunks)
    table.id_chunks = partial(chunks, ids=True)
    table.preamble = lines[: first_line - 1]
    # R quotes its row names. Without quotes, the column that has no name could be the last.
    if start.lacks_corner and not lines[rows[-1][0] - 1].lstrip().startswith('"'):
        table.warnings.append(
            f"{path}: the header is one name short, so the first column was taken as row labels."
        )
    # Where ids are numbers, none starts with a comment mark.
    numeric = all(is_number(row[0]) for row in table.head)
    filled = filled_width(start.header) if start.header else max(map(filled_width, table.head))
    filled = expected.least_width(table.names) or filled
    if start.width == 2 and delimiter in (SPACE, "\t") and all(named_ends(table.names)):
        filled = 1  # editors trim the blank after an ego who has no alter
    parser = TextRows(
        path,
        delimiter,
        start.width,
        filled,
        True if settings.comments is None and numeric else settings.comments,
        start.header,
        table.warnings,
    )
    if parser.comments is None and not start.header:
        parser.refuse_doubtful_comments(lines[: first_line - 1], 1)
    return table
