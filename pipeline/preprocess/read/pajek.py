"""Pajek's .net files, which EstimNetDirected and PNet use too."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pyarrow as pa

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.read.dialect import SPACE, split_words
from pipeline.preprocess.read.direction import shows_direction
from pipeline.preprocess.read.ids import as_ids, check_declared_size, compact
from pipeline.preprocess.read.records import EdgeTable
from pipeline.preprocess.read.source import decode_lines, line_blocks
from pipeline.preprocess.read.table import Places
from pipeline.preprocess.read.text import TextRows
from pipeline.preprocess.read.values import examples, is_number
from pipeline.preprocess.read.weights import to_weights

_TIE_SECTIONS = ("arcs", "edges", "arcslist", "edgeslist", "matrix")


def _pieces(path: Path, encoding: str | None) -> Iterator[tuple[int, bytes]]:
    """The text with each *keyword line as a piece of its own, and each piece's first line."""
    line = 1
    for block in line_blocks(path, encoding):
        for piece in re.split(rb"(?m)^[ \t]*(\*.*\n)", block) if b"*" in block else [block]:
            if piece:
                yield line, piece
                line += piece.count(b"\n")


@dataclass
class _Reader:
    path: Path
    settings: NetworkSettings
    n_nodes: int = 0
    n_first_mode: int = 0
    section: str = ""
    matrix_rows: int = 0
    labels: dict[int, str] = field(default_factory=dict)
    ends: list[np.ndarray] = field(default_factory=list)
    weights: list[np.ndarray | None] = field(default_factory=list)
    lines: list[range | np.ndarray] = field(default_factory=list)
    undirected: list[bool] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def fail(self, line: int, problem: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {problem}")

    def keyword(self, line: int, text: str) -> None:
        word, *rest = text[1:].lower().split() or [""]
        self.check_matrix_is_whole(line)
        if word == "vertices":
            sizes = [int(size) for size in rest[:2] if re.fullmatch(r"[0-9]{1,18}", size)]
            if self.n_nodes:
                raise self.fail(line, "a second network starts here. Save one to a file.")
            if not sizes or not sizes[0] or sizes[1:] >= sizes[:1]:
                raise self.fail(line, "*Vertices needs the number of nodes, as in *Vertices 50.")
            check_declared_size(sizes[0], self.path)
            self.n_nodes, self.n_first_mode = (*sizes, 0)[:2]
        elif word in _TIE_SECTIONS and not self.n_nodes:
            raise self.fail(line, "*Vertices must come before the ties.")
        elif word not in (*_TIE_SECTIONS, "network"):
            raise self.fail(line, f"{examples([text.strip()])} is not a section that is read.")
        self.section, self.matrix_rows = word, 0

    def check_matrix_is_whole(self, line: int) -> None:
        needed = self.n_first_mode or self.n_nodes
        if self.section == "matrix" and self.matrix_rows < needed:
            raise self.fail(line, f"the matrix has {self.matrix_rows} rows, not {needed}.")

    def rows(self, first: int, text: bytes) -> Iterator[tuple[int, list[str]]]:
        for line, content in enumerate(decode_lines(text, self.path, self.warnings), first):
            if (cells := split_words(content)) and not cells[0].startswith(("%", "#")):
                yield line, cells

    def vertex(self, line: int, cell: str) -> int:
        if not (re.fullmatch(r"[0-9]{1,18}", cell) and 1 <= int(cell) <= self.n_nodes):
            raise self.fail(line, f"{examples([cell])} is not a vertex from 1 to {self.n_nodes}.")
        return int(cell) - 1

    def read_labels(self, first: int, text: bytes) -> None:
        for line, cells in self.rows(first, text):
            vertex = self.vertex(line, cells[0])
            if len(cells) > 1:
                self.labels[vertex] = cells[1]

    def read_ties(self, first: int, text: bytes) -> None:
        if self.section in ("arcs", "edges") and self.read_regular(first, text):
            return
        ties = [(n, *tie) for n, cells in self.rows(first, text) for tie in self.ties_in(n, cells)]
        if ties:
            lines, sources, targets, weights = zip(*ties, strict=True)
            self.add(np.column_stack([sources, targets]), pa.array(weights), np.array(lines))

    def ties_in(self, line: int, cells: list[str]) -> list[tuple[int, int, str]]:
        if self.section == "matrix":
            row, self.matrix_rows = self.matrix_rows, self.matrix_rows + 1
            columns = range(self.n_first_mode, self.n_nodes)
            fits = len(cells) == len(columns) and row < (self.n_first_mode or self.n_nodes)
            if not fits or not all(map(is_number, cells)):
                raise self.fail(line, f"this is not a row of the matrix: {len(columns)} numbers.")
            entries = zip(columns, cells, strict=True)
            return [(row, j, cell) for j, cell in entries if float(cell.replace(",", "."))]
        source = self.vertex(line, cells[0])
        if self.section.endswith("list"):
            return [(source, self.vertex(line, cell), "1") for cell in cells[1:]]
        if len(cells) < 2:
            raise self.fail(line, "a tie needs two vertices.")
        weight = cells[2] if len(cells) > 2 and is_number(cells[2]) else "1"
        return [(source, self.vertex(line, cells[1]), weight)]

    def read_regular(self, first: int, text: bytes) -> bool:
        """The quick way, for a piece of nothing but numbers in two or three columns."""
        text = text.rstrip() + b"\n"
        width = len(text[: text.index(b"\n")].split())
        if width not in (2, 3) or text.translate(None, b"0123456789. \t\n"):
            return False
        try:
            parser = TextRows(self.path, SPACE, width, width, True, None, self.warnings)
            block, _ = parser.parse(text, first, list(range(width)))
        except InputError:
            return False
        columns = [compact(cells) for cells in block.columns[:2]]
        if not all(isinstance(column, np.ndarray) for column in columns):
            return False
        ends = np.column_stack(columns) - 1
        if ends.min() < 0 or ends.max() >= self.n_nodes:
            return False
        self.add(ends, block.columns[2] if width == 3 else None, block.lines)
        return True

    def add(self, ends: np.ndarray, weights: pa.Array | None, lines: range | np.ndarray) -> None:
        values = weights and to_weights(weights, self.settings.decimal, str(self.path))
        self.ends.append(ends.astype(np.int32, copy=False))
        self.weights.append(values)
        self.lines.append(lines)
        self.undirected.append(self.section.startswith("edges"))


def read_pajek(path: Path, settings: NetworkSettings) -> EdgeTable:
    reader = _Reader(path, settings)
    for line, piece in _pieces(path, settings.encoding):
        if piece.startswith(b"***") and reader.ends:
            break  # PNet's report
        if piece.startswith(b"*"):
            reader.keyword(line, piece.decode(errors="replace"))
        elif reader.section == "vertices":
            reader.read_labels(line, piece)
        elif reader.section in _TIE_SECTIONS:
            reader.read_ties(line, piece)
    reader.check_matrix_is_whole(line)
    kinds = set(reader.undirected)
    if len(kinds) == 2 and settings.directed:  # among arcs, an edge is a mutual pair
        for index in np.flatnonzero(reader.undirected):
            reader.ends.append(reader.ends[index][:, ::-1])
            reader.weights.append(reader.weights[index])
            reader.lines.append(reader.lines[index])
    weights = None
    if any(values is not None for values in reader.weights):
        pairs = zip(reader.weights, reader.ends, strict=True)
        weights = np.concatenate([np.ones(len(e)) if w is None else w for w, e in pairs])
    ends = np.concatenate([np.zeros((0, 2), np.int32), *reader.ends])
    notes = [f"{path}: Pajek, {reader.n_nodes:,} vertices and {len(ends):,} ties."]
    numbers = np.arange(1, reader.n_nodes + 1)
    ids = numbers
    if reader.labels:
        labels = as_ids(reader.labels.get(i) or i + 1 for i in range(reader.n_nodes))
        if all(len(set(part)) == len(part) for part in np.split(labels, [reader.n_first_mode])):
            ids = labels
        else:
            notes.append(f"{path}: some labels repeat, so the vertex numbers are the ids.")
    directed: bool | None = False in kinds
    if reader.section == "matrix":
        directed = shows_direction(ends)
    return EdgeTable(
        Places(str(path), "line", reader.lines),
        ids,
        ends,
        weights,
        declared=True,
        other_ids=numbers,
        n_first_mode=reader.n_first_mode,
        directed=directed,
        notes=notes,
        warnings=reader.warnings,
    )
