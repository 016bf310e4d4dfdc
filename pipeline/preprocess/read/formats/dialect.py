"""How the lines of a text file divide into cells."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial

from pipeline.errors import InputError
from pipeline.preprocess.read.table import Expected, Row, fold, known_header, usual_width
from pipeline.preprocess.read.values import SPREADSHEET_ERROR

SPACE = " "  # stands for any run of spaces and tabs
DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", SPACE: "spaces"}
MAX_LINES_IN_CELL = 200

# Braces hold the attributes that networkx writes after a tie.
_QUOTED = r'"(?:[^"\\]|\\.|"")*"(?!\S)'
_WORD, _WORD_OR_BRACES = re.compile(rf"{_QUOTED}|\S+"), re.compile(rf"{_QUOTED}|\{{.*|\S+")


def is_comment(line: str) -> bool:
    line = line.lstrip()
    return line.startswith(("#", "%")) and not SPREADSHEET_ERROR.match(line)


def unquote(cell: str) -> str:
    cell = cell.strip()
    if len(cell) > 1 and cell[0] == cell[-1] == '"':
        return cell[1:-1].replace('""', '"').replace('\\"', '"').strip()
    return cell


def split_words(line: str) -> list[str]:
    line = line.strip()
    if '"' not in line and "{" not in line:
        return line.split()
    return list(map(unquote, (_WORD_OR_BRACES if line[-1] == "}" else _WORD).findall(line)))


def split_line(line: str, delimiter: str) -> list[str]:
    return next(split_rows([line], 0, delimiter, comments=False), (0, [""]))[1]


def split_rows(
    lines: list[str], first: int, delimiter: str, comments: bool, name: object = None
) -> Iterator[Row]:
    """The rows that are neither blank nor comments. `first` is the number of the first line.

    Given the file's name, quotes that leave the rows in doubt are an error.
    """
    index = 0
    while index < len(lines):
        line, used = lines[index], 1
        if comments and is_comment(line):
            cells = []
        elif delimiter == SPACE:
            cells = split_words(re.sub(r'\s[#%]\s[^"]*$', "", line) if comments else line)
        elif '"' in line:
            cells, used = _split_quoted(lines, index, delimiter)
            spanned = lines[index : index + used]
            # Two stray quotes would swallow the whole rows between them.
            if used > 1 and all(part.count(delimiter) == len(cells) - 1 for part in spanned):
                if delimiter == "\t":  # such files are seldom quoted
                    cells, used = [unquote(cell) for cell in line.split(delimiter)], 1
                elif name:
                    raise InputError(
                        f"{name}, line {first + index}: a quote opens here and closes on line "
                        f"{first + index + used - 1}, but each of these lines looks like a row. "
                        "Remove the quotes or the line breaks."
                    )
        else:
            cells = [cell.strip() for cell in line.split(delimiter)]
        if any(cells):
            yield first + index, cells
        index += used


def _split_quoted(lines: list[str], index: int, delimiter: str) -> tuple[list[str], int]:
    """The cells of a row with quotes in it, and the number of lines that it takes."""
    space_after_quote = re.compile(f'" +(?={re.escape(delimiter)}|$)')
    span = range(index, min(len(lines), index + MAX_LINES_IN_CELL))
    for tidy in (str, partial(space_after_quote.sub, '"')):
        following = (tidy(lines[i]) + "\n" for i in span)
        reader = csv.reader(following, delimiter=delimiter, skipinitialspace=True, strict=True)
        with suppress(csv.Error):
            return [cell.strip() for cell in next(reader)], reader.line_num
    return [unquote(cell) for cell in lines[index].split(delimiter)], 1


def sniff_delimiter(lines: list[str], expected: Expected, comments: bool, name: str) -> str:
    """The delimiter under which the first lines make the most regular table."""
    merits: dict[str, tuple[bool, bool, float]] = {}
    tables = {}
    for delimiter in DELIMITERS:
        rows = [cells for _, cells in split_rows(lines, 1, delimiter, comments)]
        if not rows:
            continue
        width = usual_width(rows)
        top = known_header(rows, expected)
        # Cut at its spaces, a header of questions has words such as name and friends.
        if delimiter == SPACE and top is not None and re.search(r"\S[,;]\S", " ".join(rows[top])):
            top = None
        # Of the rows above a header nothing is expected.
        body = rows[top or 0 :]
        if top is None and width > 1 and len(rows) > 2 and len(rows[0]) == 1:
            body = rows[1:]
        headed = top is not None and width - len(rows[top]) in ((0, 1) if width > 2 else (0,))
        regular = sum(len(cells) == width for cells in body) / len(body)
        if top is not None and (least := expected.least_width(list(map(fold, rows[top])))):
            width, headed = len(rows[top]), True
            regular = sum(least <= len(cells) <= width for cells in body) / len(body)
        if width > 1 or delimiter == SPACE:
            merits[delimiter] = (headed and regular > 0.5, width > 1 and regular > 0.5, regular)
            tables[delimiter] = body
    if not merits:
        return SPACE
    best = max(merits, key=merits.__getitem__)
    if best == SPACE:
        # "1, 2" splits evenly at its spaces even when a broken row spoils the commas.
        for delimiter in ";,|":
            beside_space = sum(f"{delimiter} " in " ".join(row) for row in tables[best])
            if beside_space > 0.8 * len(tables[best]) and not any('"' in line for line in lines):
                return delimiter
    if best == "," and merits.get(SPACE) == merits[best] and _only_decimal_commas(tables[SPACE]):
        if all(re.fullmatch(r"[-\d.,]+", cell) for row in tables[SPACE] for cell in row):
            return SPACE
        raise InputError(
            f"{name} could be divided at its commas or at its spaces. "
            'Set network.delimiter to "," or "space".'
        )
    return best


def _only_decimal_commas(rows: list[list[str]]) -> bool:
    with_comma = [cell for row in rows for cell in row if "," in cell]
    return all(re.fullmatch(r"-?\d+(,\d+)+", cell) for cell in with_comma)
