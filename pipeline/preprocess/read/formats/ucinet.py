"""UCINET's DL files."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.read.formats.ucinet_header import Header, read_header, words
from pipeline.preprocess.read.ids import as_ids
from pipeline.preprocess.read.layouts.matrix import from_cells
from pipeline.preprocess.read.meaning.relations import choose_relation
from pipeline.preprocess.read.meaning.weights import CODE_ADVICE, tie_values
from pipeline.preprocess.read.records import UNOBSERVED, EdgeTable
from pipeline.preprocess.read.source import whole_text
from pipeline.preprocess.read.table import Places
from pipeline.preprocess.read.values import examples

_MISSING_FROM = 1e37  # UCINET writes a missing value as 1E+38
_Line = tuple[int, list[str]]


@dataclass
class _Mode:
    """The nodes of one mode, by label, in any case, or by number."""

    path: Path
    size: int
    labels: list[str]
    position: dict[str, int] = field(init=False)

    def __post_init__(self) -> None:
        self.labels = list(self.labels)
        self.position = {label.lower(): index for index, label in enumerate(self.labels)}
        self.position |= {label: index for index, label in enumerate(self.labels)}

    def node(self, word: str, line: int, embedded: bool) -> int:
        if not embedded and re.fullmatch("[0-9]{1,18}", word) and 1 <= int(word) <= self.size:
            return int(word) - 1
        if (found := self.position.get(word, self.position.get(word.lower()))) is not None:
            return found
        if not embedded or len(self.labels) == self.size:
            raise InputError(
                f"{self.path}, line {line}: {examples([word])} is not one of the {self.size:,} "
                "nodes that the header declares."
                + " For labels in the data, add LABELS EMBEDDED."
                * (not embedded)
            )
        self.position[word.lower()] = len(self.labels)
        self.labels.append(word)
        return len(self.labels) - 1

    def ids(self, notes: list[str]) -> list[str] | range:
        repeat = len(set(self.labels) - {""}) < len(self.labels)
        if repeat:
            notes.append(f"{self.path}: some labels repeat, so numbers are the ids.")
        if repeat or not self.labels:
            return range(1, self.size + 1)
        # Embedded labels leave out the nodes that have no ties.
        return self.labels + [f"(unnamed {k})" for k in range(1, self.size - len(self.labels) + 1)]


def read_ucinet(path: Path, settings: NetworkSettings) -> EdgeTable:
    warnings: list[str] = []
    text = whole_text(path, settings.encoding, warnings)
    if not (data := re.search(r"(?im)(?<![^\s,])data[ \t]*:|^[ \t]*data[ \t]*$", text)):
        raise InputError(f"{path}: a DL file needs DATA: before its ties.")
    header = read_header(text[: data.start()], path)
    numbered = enumerate(text[data.end() :].split("\n"), text.count("\n", 0, data.end()) + 1)
    lines = [(number, found) for number, line in numbered if (found := words(line))]
    titles = header.labels.get("level") or [""] * header.matrices
    index = choose_relation(path, titles, settings)
    own, other = (header.labels.get(side, []) for side in ("row", "col"))
    rows = _Mode(path, header.rows, own if header.two_modes else own or other)
    columns = _Mode(path, header.columns, other) if header.two_modes else rows
    is_list = "list" in header.format
    cells, texts, at = (_lists if is_list else _matrix)(lines, header, index, rows, columns)
    texts = ["NA" if text == "." else text for text in texts]
    values = tie_values(pa.array(texts, pa.string()), settings, str(path), na=True)
    values[values >= _MISSING_FROM] = UNOBSERVED
    if (odd := np.isnan(values) & ((cells[:, 0] != cells[:, 1]) | header.two_modes)).any():
        cell = examples([texts[odd.argmax()]])
        raise InputError(f"{path}, line {at[odd.argmax()]}: {cell} is not a number. {CODE_ADVICE}")
    notes = [f"{path}: UCINET DL, {header.format}, {header.rows:,} × {header.columns:,}."]
    modes = [rows, columns][: 1 + header.two_modes]
    ids = as_ids(label for mode in modes for label in mode.ids(notes))
    tied = values != 0  # a DL file stands for a matrix, whatever its format
    first_mode = header.rows * header.two_modes
    edges = from_cells(Places(str(path)), ids, cells[tied], values[tied], first_mode)
    unweighted = is_list and (values == 1).all() and not settings.min_weight
    return replace(
        edges,
        weights=None if unweighted else edges.weights,
        other_ids=np.arange(1, len(ids) + 1),
        directed=False if header.format.endswith("half") else None if is_list else edges.directed,
        of_all_pairs=not is_list,
        relation=titles[index] or (None if settings.relation is None else str(index + 1)),
        notes=notes,
        warnings=warnings,
    )


def _matrix(
    lines: list[_Line], header: Header, index: int, rows: _Mode, columns: _Mode
) -> tuple[np.ndarray, list[str], np.ndarray]:
    """The row and column, the text and the line of each cell. Rows may run over several lines."""
    cells = [cell for _, found in lines for cell in found if cell != "!"]
    at = np.repeat([line for line, _ in lines], [len(c) - c.count("!") for _, c in lines])
    n, m, half = header.rows, header.columns, header.format.endswith("half")
    top, side = m * ("col" in header.embedded), "row" in header.embedded
    values = (n * (n + 1) // 2 if half else n * m) - n * (not header.diagonal)
    size = top + n * side + values
    packed = not header.embedded and all(re.fullmatch("[01]+", cell) for cell in cells)
    if packed and len(cells) < size * header.matrices == sum(map(len, cells)):
        cells, at = list("".join(cells)), np.repeat(at, list(map(len, cells)))  # as in 0110
    if len(cells) != size * header.matrices:
        raise InputError(
            f"{rows.path}: the header calls for {size * header.matrices:,} values"
            f"{' and labels' * bool(header.embedded)}, but the data have {len(cells):,}."
        )
    cells, at = cells[index * size :][:size], at[index * size :][:size]
    given = np.ones((n, m), bool)
    if half:
        given = np.triu(given) if header.format == "upperhalf" else np.tril(given)
    if not header.diagonal:
        np.fill_diagonal(given, False)
    targets = [columns.node(cells[k], at[k], True) for k in range(top)] or list(range(m))
    counts = given.sum(axis=1) + side
    starts = top + np.cumsum(counts) - counts
    sources = [rows.node(cells[k], at[k], True) for k in starts] if side else list(range(n))
    if len(set(sources)) < n or len(set(targets)) < m:
        raise InputError(f"{rows.path}: the matrix has two rows or columns with the same label.")
    if rows is columns and not (top and side):
        sources = targets = sources if side else targets
    places = np.delete(np.arange(size), [*range(top), *(starts if side else ())])
    i, j = np.nonzero(given)
    ends = np.column_stack([np.take(sources, i), np.take(targets, j)])
    return ends, [cells[k] for k in places], at[places]


def _lists(
    lines: list[_Line], header: Header, index: int, rows: _Mode, columns: _Mode
) -> tuple[np.ndarray, list[str], np.ndarray]:
    """The ends, the text and the line of each tie. Any relation may name further nodes."""
    ties, matrix, row = [], 0, 0
    for line, cells in lines:
        if cells in (["!"], ["|"]):
            matrix, row = matrix + 1, 0
            continue
        if matrix >= header.matrices:
            raise InputError(f"{rows.path}, line {line}: there are more matrices than NM declares.")
        row += 1
        ego, alters, value = cells[0], cells[1:], "1"
        if header.format == "nodelist1b":  # each row is the next node's, and starts with a count
            if ego != str(len(alters)):
                raise InputError(
                    f"{rows.path}, line {line}: in the format NODELIST1B, the first number must "
                    "count the nodes that follow it on the line."
                )
            source = rows.node(str(row), line, False)
        else:
            source = rows.node(ego, line, "row" in header.embedded)
        if header.format.startswith("edgelist"):
            if len(cells) > 3:
                raise InputError(f"{rows.path}, line {line}: a tie is two nodes and one value.")
            alters, value = alters[:1], (*cells[2:], "1")[0]
        targets = [columns.node(alter, line, "col" in header.embedded) for alter in alters]
        if matrix == index:
            ties += [(source, target, value, line) for target in targets]
    if matrix + 1 < header.matrices:
        raise InputError(
            f"{rows.path} declares {header.matrices} matrices, but holds {matrix + 1}. A line "
            "with ! ends each."
        )
    ends = np.array([tie[:2] for tie in ties], np.int64).reshape(-1, 2)
    return ends, [tie[2] for tie in ties], np.array([tie[3] for tie in ties])
