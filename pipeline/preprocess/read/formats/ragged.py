"""Text without a header whose rows differ in length, as adjacency lists and SIF files do."""

import re
from collections.abc import Iterator
from pathlib import Path

from pipeline.config.network import NetworkSettings
from pipeline.preprocess.read.formats.dialect import SPACE, is_comment, split_rows
from pipeline.preprocess.read.source import decode_lines, line_chunks
from pipeline.preprocess.read.table import Row, filled_width


def commonest_delimiter(lines: list[str], settings: NetworkSettings) -> str:
    """A mark that most lines hold, since no regular table shows it."""
    lines = [line.strip() for line in lines if line.strip() and not is_comment(line)]
    marked = {mark: sum(mark in line for line in lines) for mark in "\t;,|"}
    # Names hold commas more often than tabs or semicolons.
    mark = next(mark for mark, count in marked.items() if 2 * count >= max(marked.values()))
    spaced = sum(" " in re.sub(r": | ->( |$)", "", line) and mark not in line for line in lines)
    return settings.delimiter or (mark if marked[mark] > spaced / 2 else SPACE)


def ragged_rows(
    lines: list[str], first: int, delimiter: str, settings: NetworkSettings
) -> list[Row]:
    rows = split_rows(lines, first, delimiter, settings.comments is not False)
    return [(line, cells[: filled_width(cells)]) for line, cells in rows]


def all_rows(
    path: Path, delimiter: str, settings: NetworkSettings, warnings: list[str]
) -> Iterator[Row]:
    first = 1
    for chunk in line_chunks(path, settings.encoding):
        lines = decode_lines(chunk, path, warnings)
        yield from ragged_rows(lines, first, delimiter, settings)
        first += len(lines)
