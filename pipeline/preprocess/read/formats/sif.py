"""Cytoscape's SIF: each line is a node, a kind of tie, and the nodes at its other end."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.read.formats.dialect import SPACE
from pipeline.preprocess.read.formats.ragged import all_rows, commonest_delimiter, ragged_rows
from pipeline.preprocess.read.headers import expected_header
from pipeline.preprocess.read.layouts.lists import from_lists
from pipeline.preprocess.read.meaning.relations import MOST_KINDS, choose_relation
from pipeline.preprocess.read.records import EdgeTable
from pipeline.preprocess.read.table import Places, known_header
from pipeline.preprocess.read.values import examples, is_word
from pipeline.words import counted

# The kinds that Cytoscape's manual lists, and the arrows that people write for one.
_KINDS = {"pp", "pd", "pr", "rc", "cr", "gl", "pm", "mp", "interacts", "->", "-->", "--", "<->"}


def read_sif(path: Path, head: list[str], settings: NetworkSettings) -> EdgeTable | None:
    """Read SIF, or return None if the first lines, `head`, show another kind of file."""
    if settings.layout not in (None, "sif"):
        return None
    delimiter = commonest_delimiter(head, settings)
    first = [cells for _, cells in ragged_rows(head, 1, delimiter, settings)]
    if not settings.layout and (settings.header or not _is_sif(path, first, settings)):
        return None
    warnings: list[str] = []
    rows = list(all_rows(path, delimiter, settings, warnings))[bool(settings.header) :]
    for line, cells in rows:
        if len(cells) == 2 or "" in cells[:2]:
            between = "spaces" if delimiter == SPACE else repr(delimiter)
            raise InputError(
                f"{path}, line {line}: a SIF line is a node, a kind of tie and other nodes, "
                f"separated by {between}, not {examples(cells)}."
            )
    if not (kinds := list(dict.fromkeys(cells[1] for _, cells in rows if cells[1:]))):
        raise InputError(f"{path} holds no ties.")
    kind = kinds[choose_relation(path, kinds, settings)]
    named = [list(filter(None, cells[2:])) for _, cells in rows]
    places = Places(str(path), "line", [np.array([line for line, _ in rows])])
    edges = from_lists(places, [cells[0] for _, cells in rows], named)
    chosen = np.repeat([cells[1:2] == [kind] for _, cells in rows], list(map(len, named)))
    note = f"{path}: SIF, {counted(chosen.sum(), 'tie')}."
    return replace(edges.only(chosen), relation=kind, notes=[note], warnings=warnings)


def _is_sif(path: Path, rows: list[list[str]], settings: NetworkSettings) -> bool:
    ties = [row for row in rows if len(row) > 2]
    if any(row[1:2] == ["->"] and (len(row) == 2 or row[2].endswith(",")) for row in rows):
        return False  # an adjacency list
    if not ties or known_header(rows, expected_header(settings)) is not None:
        return False
    sources, kinds = ({row[column] for row in ties} for column in (0, 1))
    targets = {cell for row in ties for cell in row[2:]}
    if path.suffix.lower() == ".sif" or (kinds <= _KINDS and not kinds & (sources | targets)):
        return True
    if kinds & (sources | targets) or not all(map(is_word, kinds)) or settings.bipartite:
        return False
    if any(len(row) == 2 for row in rows) or len(kinds) > min(MOST_KINDS, len(ties) - 1):
        return False
    # The third column holds nodes, and not weights, if the first column has them too.
    shared = sources & targets
    return any(map(is_word, shared)) or (len(shared) > 1 and len(kinds) < len(targets) / 2)
