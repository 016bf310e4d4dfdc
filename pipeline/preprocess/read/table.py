"""A table of text cells, whatever held it, and where its header and its rows begin."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from pipeline.errors import InputError, did_you_mean
from pipeline.preprocess.read.values import examples, is_number, is_word

HEAD_ROWS = 200
MAX_COLUMNS = 20_000
MAX_TITLE_ROWS = 10

Row = tuple[int, list[str]]  # a line number and the cells
ValueLabels = dict[str, str]  # what Stata or SPSS calls each code of a column


@dataclass(frozen=True)
class Chunk:
    lines: range | np.ndarray  # where each row is in the file
    columns: list[pa.Array]  # trimmed text, without nulls


@dataclass(frozen=True)
class Expected:
    """What the caller knows of the header."""

    score: Callable[[list[str]], int]  # how many of these folded names it looks for; 0: no header
    header: bool | None = None
    # Given the folded names, how short a row may be; None if it must be whole.
    least_width: Callable[[list[str]], int | None] = lambda _: None
    relation: int | str | None = None  # which to read, of several sheets or objects
    of_nodes: bool = False


@dataclass
class Table:
    name: str
    header: list[str] | None
    head: list[list[str]]  # the first rows below the header, all of the table's width
    width: int
    chunks: Callable[[list[int]], Iterator[Chunk]]  # all rows below the header, in these columns
    unit: str = "line"
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    # As `chunks` and quicker, where there is a way: plain whole numbers may come as integers.
    id_chunks: Callable[[list[int]], Iterator[Chunk]] | None = None
    preamble: list[str] = field(default_factory=list)  # the lines above the first row
    typed: bool = False  # an empty cell is a missing value, and not just left blank
    unlabelled: bool = False  # an R matrix without names, which was given numbers
    value_labels: dict[int, ValueLabels] = field(default_factory=dict)  # by column
    level_orders: dict[int, list[str]] = field(default_factory=dict)  # of the ordered categories
    relation: str | None = None  # the sheet or object that `Expected.relation` chose

    @property
    def names(self) -> list[str]:
        return [fold(name) for name in self.header or []]

    def whole(self, columns: list[int]) -> tuple[list[pa.ChunkedArray], "Places"]:
        """Read every cell of these columns, and where each row is."""
        chunks = list(self.chunks(columns))
        cells = [
            pa.chunked_array([chunk.columns[index] for chunk in chunks], pa.string())
            for index in range(len(columns))
        ]
        return cells, Places(self.name, self.unit, [chunk.lines for chunk in chunks])

    def label(self, column: int) -> str:
        name = self.header[column] if self.header else ""
        return f"column {examples([name or column + 1])}"

    def title(self, column: int) -> str:
        """The name of a column, or else its position, as `network.where` gives it."""
        return (self.header[column] if self.header else "") or str(column + 1)

    def labelled(self, column: int, cells: pa.Array) -> pa.Array:
        """Put labels in place of the codes that have one."""
        if not (labels := self.value_labels.get(column)):
            return cells
        return pa.array([labels.get(cell, cell) for cell in cells.to_pylist()], pa.string())

    def ids_are_labels(self, columns: list[int]) -> bool:
        """Whether a code means one node in one column and another in the next, as after encode."""
        meanings = {pair for c in columns for pair in self.value_labels.get(c, {}).items()}
        return len(dict(meanings)) < len(meanings)

    def is_unnamed(self, column: int) -> bool:
        """Whether the header is that of R's or pandas' row labels, perhaps saved a second time."""
        pattern = r"|unnamed:\d+|\d?\.\.\.\d+|__index_level_\d+__"
        return bool(self.header and re.fullmatch(pattern, self.names[column]))

    def is_blank(self, column: int) -> bool:
        named = self.header and self.header[column]
        return not named and not any(row[column] for row in self.head)

    def lookup(self, name: str) -> int | None:
        """The column of this name, ignoring case unless case alone tells two apart."""
        found = [i for i, cell in enumerate(self.header or []) if cell == name]
        found = found or [i for i, cell in enumerate(self.names) if cell == fold(name)]
        if len(found) > 1:
            raise InputError(f"{self.name} has {len(found)} columns named {name!r}. Rename one.")
        return found[0] if found else None

    def titled(self, name: str | None) -> int | None:
        """The column that has this title, if there is one."""
        titles = [fold(self.title(column)) for column in range(self.width)]
        return titles.index(fold(name)) if name and fold(name) in titles else None

    def find(self, column: str | int, key: str) -> int:
        """The column that a key of [network] gives by name or position."""
        if isinstance(column, int):
            if column > self.width:
                raise InputError(f"network.{key} = {column}: {self.name} has {self.width} columns.")
            return column - 1
        if (found := self.lookup(column)) is not None:
            return found
        hint = " It has no header, so give the position, from 1."
        if self.header:
            hint = f"{did_you_mean(column, self.header)} It has {examples(self.header, 12)}."
        raise InputError(f"network.{key}: {self.name} has no column {column!r}.{hint}")


def fold(name: str) -> str:
    return "".join(unicodedata.normalize("NFC", name).split()).casefold()


def filled_width(cells: Sequence[str]) -> int:
    return next((i + 1 for i in reversed(range(len(cells))) if cells[i]), 0)


def usual_width(rows: Sequence[list[str]]) -> int:
    """The commonest number of cells; of equally common ones, the last seen: titles come first."""
    return Counter(len(cells) for cells in reversed(rows)).most_common(1)[0][0]


@dataclass(frozen=True)
class Start:
    header: list[str] | None
    first: int  # the index of the first row of data
    width: int
    titles: list[Row]
    lacks_corner: bool = False
    further_headers: int = 0


def find_start(rows: list[Row], expected: Expected, name: str) -> Start:
    """Tell titles, the header and data apart among a table's first rows."""
    if not rows:
        raise InputError(f"{name} is empty.")
    cells = [row for _, row in rows]
    width = usual_width(cells)
    if width > MAX_COLUMNS:
        raise InputError(f"{name} has {width:,} columns; the limit is {MAX_COLUMNS:,}.")
    top = None if expected.header is False else known_header(cells, expected)
    for index in range(1, min(MAX_TITLE_ROWS, len(cells))):
        if _holds_import_ids(cells[index]):
            top = max(index - 2, 0)
    has_header = top is not None
    if top is None:
        top = 0
        while top < min(MAX_TITLE_ROWS, len(cells) - 1) and _is_title(cells[top], cells[top + 1 :]):
            top += 1
        has_header = _heads(cells[top], cells[top + 1 :])
    if not (has_header if expected.header is None else expected.header):
        return Start(None, top, width, rows[:top])
    extra = _further_headers(cells[top], cells[top + 1 : top + 3])
    header, below = cells[top], cells[top + 1 + extra :]
    if extra and _is_surveymonkey(header, cells[top + 1]):
        header = _numbered_spans(header)
    width = usual_width(below or [header])
    if lacks_corner := _lacks_corner(header, below):
        header = ["", *header]
    # A header that does not fit makes the first row an error, which names both widths.
    if len(header) < width and any(filled_width(row) > len(header) for row in below):
        width = len(header)
    width = max(width, filled_width(header))
    return Start(
        (header + [""] * width)[:width], top + 1 + extra, width, rows[:top], lacks_corner, extra
    )


def _holds_import_ids(cells: list[str]) -> bool:
    return any(re.match(r"""\{["']ImportId""", cell) for cell in cells)


def _further_headers(header: list[str], below: list[list[str]]) -> int:
    """Count the rows under the header that hold a survey's questions, or Qualtrics' ids."""
    if found := [count for count, row in enumerate(below, 1) if _holds_import_ids(row)]:
        return found[-1]
    second = below[0] if below else []
    own = any(fold(cell) in ("startdate", "responseid") for cell in second)
    asks = sum(bool(re.search(r"\w \w.*\?( |$)", cell)) for cell in second)
    own = own or _is_surveymonkey(header, second)
    return int(own or (asks > len(header) / 2 and all(map(is_word, second))))


def _is_surveymonkey(header: list[str], second: list[str]) -> bool:
    """Whether the second row names the parts of each question, as SurveyMonkey's does."""
    named = fold(header[0]).replace("_", "") == "respondentid"
    return named and "" in header and second[:1] == [""]


def _numbered_spans(header: list[str]) -> list[str]:
    """Name and number each column of a question, which stands only over the first of them."""
    starts = [column for column, name in enumerate(header) if name]
    return [
        header[start] + f" {part}" * (stop - start > 1)
        for start, stop in zip(starts, [*starts[1:], len(header)], strict=True)
        for part in range(1, stop - start + 1)
    ]


def known_header(rows: list[list[str]], expected: Expected) -> int | None:
    """The row, among the first, that best fits the names looked for."""
    width = usual_width(rows)
    best, best_score = None, 0.0
    for index, cells in enumerate(rows[:MAX_TITLE_ROWS]):
        score = float(expected.score([fold(cell) for cell in cells]))
        if abs(len(cells) - width) > 1:
            score /= 10  # more likely a title that mentions a column
        if score > best_score:
            best, best_score = index, score
        if is_number(cells[0]) and all(not is_word(cell) for cell in cells):
            break
    return best


def _lacks_corner(header: list[str], below: list[list[str]]) -> bool:
    """Whether the row names have no header cell, as R's write.table leaves them."""
    if not below or any(len(row) != len(header) + 1 for row in below):
        return False
    labels = [row[0] for row in below]
    if len(set(labels)) < len(labels) or not any(row[-1] for row in below):
        return False
    if all(label.isdecimal() for label in labels) and any(map(is_word, header)):
        return labels == sorted(labels, key=int)
    mirrored = len(header) > 2 and header[: len(labels)] == labels[: len(header)]
    return mirrored or (all(map(is_word, [*header, *labels])) and not set(header) & {*below[0]})


def _is_title(cells: list[str], below: list[list[str]]) -> bool:
    width = usual_width(below)
    if not is_word(cells[0]):
        return False
    if filled_width(cells) == 1 and max(map(filled_width, below)) > 1:
        return True
    if filled_width(cells) <= width <= len(cells) or _lacks_corner(cells, below):
        return False
    return len(below) > 1 and all(is_number(row[0]) for row in below[1:])


def _heads(cells: list[str], below: list[list[str]]) -> bool:
    """Whether a row of unknown names is a header: words over numbers, or an empty corner."""
    if (not cells[0] and len(cells) > 2) or _lacks_corner(cells, below):
        return True
    if not cells[-1] and len(below) > 2 and set(cells[:-1]) == {row[-1] for row in below}:
        return True  # a matrix with its labels on the right
    if is_number(cells[0]):
        return False
    for column, cell in enumerate(cells):
        under = [row[column] for row in below if column < len(row)]
        # One word among many numbers is a bad row or a total, which is reported later.
        if is_word(cell) and sum(map(is_number, under)) > 4 * sum(map(is_word, under)):
            return True
    return False


def make_table(
    name: str, rows: list[Row], start: Start, chunks: Callable[[list[int]], Iterator[Chunk]]
) -> Table:
    head = [(cells + [""] * start.width)[: start.width] for _, cells in rows[start.first :]]
    table = Table(name, start.header, head, start.width, chunks)
    if start.further_headers:
        table.notes.append(f"{name}: skipped the questions' texts under the header.")
    for line, cells in start.titles:
        # With no header below it, a title might have been a broken row.
        (table.notes if start.header else table.warnings).append(
            f"{name}: line {line}, {examples([' '.join(cells).strip()])}, was skipped as a title."
        )
    return table


def chunk_of(rows: list[Row], columns: list[int]) -> Chunk:
    lines = np.array([line for line, _ in rows], np.int64)
    return Chunk(lines, [pa.array([row[i] for _, row in rows], pa.string()) for i in columns])


@dataclass
class Places:
    """Where each row of a table was, for messages."""

    name: str
    unit: str = "line"
    chunks: list[range | np.ndarray] = field(default_factory=list)

    def __getitem__(self, row: int) -> str:
        for lines in self.chunks:
            if row < len(lines):
                return f"{self.name}, {self.unit} {lines[row]}"
            row -= len(lines)
        return self.name

    @property
    def lines(self) -> np.ndarray:
        parts = (np.arange(c.start, c.stop) if isinstance(c, range) else c for c in self.chunks)
        return np.concatenate([np.zeros(0, int), *parts])

    def take(self, rows: np.ndarray) -> "Places":
        if len(self.chunks) != 1 or isinstance(self.chunks[0], range):
            self.chunks = [self.lines]  # once, and not for each network of a long file
        return Places(self.name, self.unit, [np.asarray(self.chunks[0])[rows]])

    def only(self, kept: np.ndarray) -> "Places":
        parts = np.split(kept, np.cumsum([len(lines) for lines in self.chunks]))
        chunks: list[range | np.ndarray] = [
            np.asarray(lines)[part] for lines, part in zip(self.chunks, parts, strict=False)
        ]
        return Places(self.name, self.unit, chunks)
