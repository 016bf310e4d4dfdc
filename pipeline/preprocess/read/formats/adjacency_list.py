"""Adjacency lists: each line is a node, and then the nodes that it sends ties to."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.read.formats.ragged import all_rows, commonest_delimiter, ragged_rows
from pipeline.preprocess.read.headers import expected_header
from pipeline.preprocess.read.ids import whole_number
from pipeline.preprocess.read.layouts.lists import from_lists
from pipeline.preprocess.read.records import EdgeTable
from pipeline.preprocess.read.table import MAX_TITLE_ROWS, Places, known_header
from pipeline.preprocess.read.values import examples, is_number, is_word


def read_adjacency_list(path: Path, head: list[str], settings: NetworkSettings) -> EdgeTable | None:
    """Read the lists, or return None if the first lines, `head`, show another kind of file."""
    if settings.layout not in (None, "lists") or settings.header:
        return None
    delimiter = commonest_delimiter(head, settings)
    rows = [(line, _cells(cells)) for line, cells in ragged_rows(head, 1, delimiter, settings)]
    cells = [row for _, row in rows]
    if not rows or known_header(cells, expected_header(settings)) is not None:
        return None
    top = 0 if settings.header is False else _titles(cells)
    if top and len(cells[top - 1]) >= max(map(len, cells[top:])):
        return None  # the header of a table
    if not settings.layout and not _is_list(path, head, cells[top:]):
        return None
    warnings = [
        f"{path}: line {line}, {examples([' '.join(title)])}, was skipped as a title."
        for line, title in rows[:top]
    ]
    lines, egos, alters = [], [], []
    for line, row in all_rows(path, delimiter, settings, warnings):
        if line >= rows[top][0]:
            ego, *named = _cells(row)
            lines.append(line)
            egos.append(ego)
            alters.append([alter for alter in named if alter])
    edges = from_lists(Places(str(path), "line", [np.array(lines)]), egos, alters)
    note = f"{path}: an adjacency list of {len(egos):,} rows and {len(edges.ends):,} ties."
    return replace(edges, notes=[note], warnings=warnings)


def _cells(cells: list[str]) -> list[str]:
    """Split a line into its ego and alters. A colon or an arrow may follow the ego."""
    if cells[1:2] in ([":"], ["->"]):
        return [cells[0], *(cell.rstrip(",") for cell in cells[2:])]
    ego, *first = re.split(r"(?<!\s)\s*(?::|\s->)(?:\s+|$)", cells[0], maxsplit=1)
    return [ego, *filter(None, first), *cells[1:]]


def _titles(rows: list[list[str]]) -> int:
    """How many of the first rows have words in them, but none that the later rows have."""
    for top, row in enumerate(rows[: min(MAX_TITLE_ROWS, len(rows) - 1)]):
        later = {cell for below in rows[top + 1 :] for cell in below}
        numbered = not any(is_word(below[0]) for below in rows[MAX_TITLE_ROWS:] or rows[-1:])
        prose = any(" " in cell for cell in row) and not any(" " in cell for cell in later)
        if not is_word(row[0]) or not (numbered or (prose and not later.intersection(row))):
            return top
    return min(MAX_TITLE_ROWS, len(rows) - 1)


def _is_list(path: Path, head: list[str], rows: list[list[str]]) -> bool:
    alters = [cell for row in rows for cell in row[1:]]
    if not alters or not all(row[0] for row in rows) or any(a.startswith("{") for a in alters):
        return False
    if any(is_number(cell) and not whole_number(cell) for cell in alters):
        return False
    # networkx stamps its lists. A short one with no stamp can look just like an edge list.
    if path.suffix.lower() == ".adjlist" or any(line.startswith("# GMT ") for line in head[:3]):
        return True
    if sum(bool(re.match(r"[^:#%]+(:|\s->)(\s|$)", line)) for line in head) >= len(rows) > 1:
        return True
    if any(len(row) == 1 for row in rows) and sum(map(_starts_lgl_node, head)) > 1:
        raise InputError(
            f"{path} looks like an LGL file, which is not read. Save it as an edge list."
        )
    if "" in alters:
        return False
    return _has_lone_nodes(rows) if max(map(len, rows)) == 2 else _rows_are_lists(rows)


def _starts_lgl_node(line: str) -> bool:
    return bool(re.fullmatch(r"# \S+", line))


def _has_lone_nodes(rows: list[list[str]]) -> bool:
    """Whether some nodes stand alone among rows of one tie each. The first may be a title."""
    lone = [row[0] for row in rows[1:] if len(row) == 1]
    if not lone or any(re.search(r"[\t;,|]", cell) for cell in lone):
        return False
    if any(is_word(row[1]) for row in rows if row[1:]):
        return all(map(is_word, lone))
    # A number on its own is as likely a line that was cut short.
    return len({row[0] for row in rows}) == len(rows) and not any(map(is_word, lone))


def _rows_are_lists(rows: list[list[str]]) -> bool:
    """Whether each ego has one row, and names no alter twice."""
    egos, alters = {row[0] for row in rows}, [cell for row in rows for cell in row[1:]]
    further = [cell for row in rows for cell in row[2:]]
    repeating = np.mean([len(set(row)) < len(row) for row in rows])
    if len(egos) < len(rows) or len(rows) < 3 or repeating > 0.2 or set(alters) <= {"0", "1"}:
        return False
    below = {cell for row in rows[1:] for cell in row}
    if len(rows[0]) == max(map(len, rows)) and is_word(rows[0][0]) and below.isdisjoint(rows[0]):
        return False  # a header, over rows that end in empty cells
    if any(map(is_word, further)) != any(map(is_word, egos)):
        return False
    if any(map(is_word, further)) and egos.issuperset(further):
        return True
    widths = {len(row) for row in rows[1:]}
    if len(widths) > 1:  # otherwise the first row may be a header, or a count of the nodes
        widths.add(len(rows[0]))
    if len(widths) > 2 or (1 in widths and len(widths) > 1):
        return True
    # With two or three numbers to a row, the third may be a weight.
    named = np.mean([alter in egos for alter in alters])
    return bool(max(map(len, rows)) > 3 and (named == 1 or (len(widths) > 1 and named > 0.5)))
