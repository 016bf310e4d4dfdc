"""Pajek's networks, which EstimNetDirected and PNet use too, and its projects."""

import re
from collections import defaultdict
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pyarrow as pa

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.read.formats.dialect import SPACE, split_words, unquote
from pipeline.preprocess.read.formats.sheets import table_of_lists
from pipeline.preprocess.read.formats.text import TextRows
from pipeline.preprocess.read.ids import as_ids, check_declared_size, compact
from pipeline.preprocess.read.meaning.direction import shows_direction, with_kinds
from pipeline.preprocess.read.meaning.relations import choose_relation
from pipeline.preprocess.read.meaning.weights import na_is_unobserved, tie_values
from pipeline.preprocess.read.records import EdgeTable
from pipeline.preprocess.read.source import decode_lines, line_chunks
from pipeline.preprocess.read.table import Expected, Places, Table
from pipeline.preprocess.read.values import as_number, examples, is_word

_TIE_SECTIONS = ("arcs", "edges", "arcslist", "edgeslist", "matrix")
_OF_VERTICES = ("partition", "vector")
_SKIPPED = ("permutation", "cluster", "hierarchy")
_MISSING = ("9999998", "999999998")  # in a partition or a vector, before and since version 2
_Relation = tuple[int | None, int]  # its number, if it has one, and a count of unnumbered matrices


def _pieces(path: Path, encoding: str | None) -> Generator[tuple[int, bytes], None, None]:
    """The text with each *keyword line as a piece of its own, and each piece's first line."""
    line = 1
    for chunk in line_chunks(path, encoding):
        for piece in re.split(rb"(?m)^[ \t]*(\*.*\n)", chunk) if b"*" in chunk else [chunk]:
            if piece:
                yield line, piece
                line += piece.count(b"\n")


@dataclass(frozen=True)
class _Ties:
    ends: np.ndarray
    weights: np.ndarray | None
    lines: range | np.ndarray
    section: str


@dataclass
class _Network:
    path: Path
    settings: NetworkSettings
    warnings: list[str]
    title: str = ""
    n_nodes: int = 0
    n_first_mode: int = 0
    section: str = ""
    matrix_rows: int = 0
    labels: dict[int, str] = field(default_factory=dict)
    relation: _Relation = (None, 0)
    titles: dict[_Relation, str] = field(default_factory=dict)
    ties: dict[_Relation, list[_Ties]] = field(default_factory=dict)

    def fail(self, line: int, problem: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {problem}")

    def keyword(self, line: int, text: str) -> None:
        word, *rest = text[1:].lower().replace(":", " :").split() or [""]
        self.check_matrix_is_whole(line)
        if word == "vertices":
            sizes = [int(size) for size in rest[:2] if re.fullmatch(r"[0-9]{1,18}", size)]
            if self.n_nodes:
                raise self.fail(line, "a second network starts here, with no *Network line.")
            if not sizes or not sizes[0] or sizes[1:] >= sizes[:1]:
                raise self.fail(line, "*Vertices needs the number of nodes, as in *Vertices 50.")
            check_declared_size(sizes[0], self.path)
            self.n_nodes, self.n_first_mode = (*sizes, 0)[:2]
        elif word in _TIE_SECTIONS and not self.n_nodes:
            raise self.fail(line, "*Vertices must come before the ties.")
        elif word not in _TIE_SECTIONS:
            raise self.fail(line, f"{examples([text.strip()])} is not a section that is read.")
        elif found := re.match(r"\*\w+\s*:\s*([0-9]{1,9})(.*)", text):
            self.relation = (int(found[1]), 0)
            self.titles[self.relation] = _title(found[2]) or self.titles.get(self.relation, "")
        else:
            again = word == "matrix" and self.section == "matrix"
            self.relation = (None, len(self.ties) if again else 0)
        if word == "matrix":  # even a matrix of zeros is a relation
            self.ties.setdefault(self.relation, [])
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
        by_relation: dict[_Relation, list] = defaultdict(list)
        for line, cells in self.rows(first, text):
            relation = self.relation
            if own := re.fullmatch(r"([0-9]{1,9}):", cells[0]):  # as in "2: 14 7"
                relation, cells = (int(own[1]), 0), cells[1:] or [""]
            by_relation[relation] += [(line, *tie) for tie in self.ties_in(line, cells)]
        for relation, ties in by_relation.items():
            if ties:
                lines, sources, targets, weights = zip(*ties, strict=True)
                ends = np.column_stack([sources, targets])
                self.add(relation, ends, pa.array(weights), np.array(lines))

    def ties_in(self, line: int, cells: list[str]) -> list[tuple[int, int, str]]:
        if self.section == "matrix":
            row, self.matrix_rows = self.matrix_rows, self.matrix_rows + 1
            columns = range(self.n_first_mode, self.n_nodes)
            fits = len(cells) == len(columns) and row < (self.n_first_mode or self.n_nodes)
            if not fits or any(map(is_word, cells)):
                raise self.fail(line, f"this is not a row of the matrix: {len(columns)} numbers.")
            entries = zip(columns, cells, strict=True)
            return [(row, j, cell) for j, cell in entries if as_number(cell) != 0]
        source = self.vertex(line, cells[0])
        if self.section.endswith("list"):
            return [(source, self.vertex(line, cell), "1") for cell in cells[1:]]
        if len(cells) < 2:
            raise self.fail(line, "a tie needs two vertices.")
        weight = cells[2] if len(cells) > 2 and not is_word(cells[2]) else "1"
        return [(source, self.vertex(line, cells[1]), weight)]

    def read_regular(self, first: int, text: bytes) -> bool:
        """The quick way, for a piece of nothing but numbers in two or three columns."""
        text = text.rstrip() + b"\n"
        width = len(text[: text.index(b"\n")].split())
        if width not in (2, 3) or text.translate(None, b"0123456789. \t\n"):
            return False
        try:
            parser = TextRows(self.path, SPACE, width, width, True, None, self.warnings)
            chunk, _ = parser.parse(text, first, list(range(width)))
        except InputError:
            return False
        columns = [compact(cells) for cells in chunk.columns[:2]]
        if not all(isinstance(column, np.ndarray) for column in columns):
            return False
        ends = np.column_stack(columns) - 1
        if ends.min() < 0 or ends.max() >= self.n_nodes:
            return False
        self.add(self.relation, ends, chunk.columns[2] if width == 3 else None, chunk.lines)
        return True

    def add(
        self,
        relation: _Relation,
        ends: np.ndarray,
        weights: pa.Array | None,
        lines: range | np.ndarray,
    ) -> None:
        na = self.section == "matrix" or na_is_unobserved(self.settings)
        values = weights and tie_values(weights, self.settings, str(self.path), na)
        ties = _Ties(ends.astype(np.int32, copy=False), values, lines, self.section)
        self.ties.setdefault(relation, []).append(ties)


@dataclass
class _Project:
    networks: list[_Network] = field(default_factory=list)
    attributes: list[tuple[str, list[str]]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def _title(text: str) -> str:
    """Give an object's title, less what Pajek adds from its file's name and its size."""
    return re.sub(r"(?i)(\.(net|clu|vec))?( +[(\[][\d, ]+[)\]])?$", "", unquote(text))


def _read_project(path: Path, settings: NetworkSettings, section: str = "network") -> _Project:
    """Read every section. A file that opens with *Vertices starts as the given `section`."""
    project = _Project(attributes=[(path.name.partition(".")[0], [])] * (section != "network"))
    network, line = _Network(path, settings, project.warnings), 0
    project.networks.append(network)
    for line, piece in _pieces(path, settings.encoding):
        if piece.startswith(b"***") and network.ties:
            break  # PNet's report
        if piece.startswith(b"*"):
            text = decode_lines(piece, path, project.warnings)[0]
            word, rest = (*text[1:].split(maxsplit=1), "", "")[:2]
            if word.lower() in ("network", *_OF_VERTICES, *_SKIPPED):
                network.check_matrix_is_whole(line)
                section = word.lower()
                if section == "network":
                    network = _Network(path, settings, project.warnings, _title(rest))
                    project.networks.append(network)
                elif section in _OF_VERTICES:
                    project.attributes.append((_title(rest), []))
            elif section == "network":
                network.keyword(line, text)
            elif word.lower() != "vertices" and section in _OF_VERTICES:
                raise network.fail(
                    line, f"{examples([text])} belongs in a network, not a {section}."
                )
        elif section in _OF_VERTICES:
            cells = [cell for _, row in network.rows(line, piece) for cell in row]
            project.attributes[-1][1].extend("" if cell in _MISSING else cell for cell in cells)
        elif section == "network" and network.section == "vertices":
            network.read_labels(line, piece)
        elif section == "network" and network.section in _TIE_SECTIONS:
            network.read_ties(line, piece)
    network.check_matrix_is_whole(line)
    return project


def pajek_table(path: Path, settings: NetworkSettings, expected: Expected) -> Table:
    """A partition or a vector, with a row for each vertex. The file's name is the column's."""
    with closing(_pieces(path, settings.encoding)) as pieces:
        if any(re.match(rb"(?i)\*(arcs|edges|matrix)", piece) for _, piece in pieces):
            raise InputError(f"{path} holds a network (Pajek), where a table was expected.")
    columns = {title: v for title, v in _read_project(path, settings, "partition").attributes if v}
    if len(set(map(len, columns.values()))) != 1:
        raise InputError(f"{path} must hold one value for each vertex.")
    return table_of_lists(str(path), columns)


def read_pajek(path: Path, settings: NetworkSettings) -> EdgeTable:
    project = _read_project(path, settings)
    network, ties, relation = _chosen(project, path, settings)
    weights = None
    if any(part.weights is not None for part in ties):
        weights = np.concatenate(
            [np.ones(len(t.ends)) if t.weights is None else t.weights for t in ties]
        )
    ends = np.concatenate([np.zeros((0, 2), np.int32), *(part.ends for part in ties)])
    notes = [f"{path}: Pajek, {network.n_nodes:,} vertices and {len(ends):,} ties."]
    ids = numbers = np.arange(1, network.n_nodes + 1)
    if network.labels:
        labels = as_ids(network.labels.get(i) or i + 1 for i in range(network.n_nodes))
        if all(len(set(part)) == len(part) for part in np.split(labels, [network.n_first_mode])):
            ids = labels
        else:
            notes.append(f"{path}: some labels repeat, so the vertex numbers are the ids.")
    sections = {part.section for part in ties}
    edges = EdgeTable(
        Places(str(path), "line", [part.lines for part in ties]),
        ids,
        ends,
        weights,
        declared=True,
        other_ids=numbers,
        n_first_mode=network.n_first_mode,
        directed=shows_direction(ends) if sections == {"matrix"} else True,
        of_all_pairs=sections == {"matrix"},
        relation=relation,
        attributes=_attributes(project, network, notes),
        notes=notes,
        warnings=project.warnings,
    )
    undirected = [part.section.startswith("edges") for part in ties]
    if not any(undirected):
        return edges
    return with_kinds(edges, np.repeat(undirected, [len(part.ends) for part in ties]))


def _chosen(
    project: _Project, path: Path, settings: NetworkSettings
) -> tuple[_Network, list[_Ties], str | None]:
    """Pick the ties to read. Each network of a project is a relation, or holds several."""
    held = [(network, relation) for network in project.networks for relation in network.ties]
    if not held:
        raise InputError(f"{path} holds no ties.")
    several = held[0][0] is not held[-1][0]
    titles = []
    for network, relation in held:
        own = network.titles.get(relation, "")
        shown = (network.title if several or (len(held) == 1 and not own) else "", own)
        titles.append(": ".join(filter(None, shown)))
    numbers = [number for _, (number, _) in held if number is not None]
    own_numbers = numbers if not several and len(numbers) == len(held) else None
    index = choose_relation(path, titles, settings, own_numbers)
    network, relation = held[index]
    named = len(held) > 1 or settings.relation is not None
    title = titles[index] or str(settings.relation)
    return network, network.ties[relation], title if named else None


def _attributes(
    project: _Project, network: _Network, notes: list[str]
) -> dict[str, pa.ChunkedArray]:
    attributes: dict[str, pa.ChunkedArray] = {}
    for number, (title, values) in enumerate(project.attributes, 1):
        if len(values) == network.n_nodes:
            name = title if title and title not in attributes else f"{title or 'partition'}{number}"
            attributes[name] = pa.chunked_array([values], pa.string())
        else:
            notes.append(f"{network.path}: skipped {title!r}, which has {len(values):,} values.")
    if attributes:
        notes.append(f"{network.path}: its partitions and vectors are {examples(attributes, 20)}.")
    return attributes
