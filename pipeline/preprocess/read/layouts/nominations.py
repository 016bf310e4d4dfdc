"""Which columns of a survey hold nominations, and which holds the respondent."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.read.headers import (
    named_ends,
    names_a_relation,
    names_a_respondent,
    numbered_series,
)
from pipeline.preprocess.read.ids import whole_number
from pipeline.preprocess.read.meaning.no_alter import is_nobody
from pipeline.preprocess.read.table import Table, fold
from pipeline.preprocess.read.values import is_word

# Between the names in one cell. A comma may also stand inside a name, so it comes late.
_SEPARATORS = (";", "|", "\n", ",", ",;", " ", "/", "&", ",&")
_AND = re.compile(r"\sand\s")
_ENDS = re.compile(r"(node|vertex|actor|person|user|author|id|name|col(umn)?|var|[vx])(_?id)?")
MOST_EGOS = 50  # columns that are tried as the respondent's


@dataclass(frozen=True)
class Question:
    title: str
    columns: list[int]
    ego: int
    alters: list[list[str]]  # by row
    of_respondents: bool = True  # False for an edge list whose targets are lists


def might_nominate(table: Table, settings: NetworkSettings) -> bool:
    """Judge by the first rows alone, since a long edge list must not be read twice."""
    head = [list(column) for column in zip(*table.head, strict=True)]
    return any(True for _ in _candidates(table, head, settings))


def find_questions(
    table: Table, cells: list[list[str]], settings: NetworkSettings
) -> list[Question]:
    """Find the questions whose answers are the ids in another column. `cells` are by column."""
    fitting, by_name = [], []
    for title, columns, certain in _candidates(table, cells, settings):
        egos, named = _ego_columns(table, cells, columns, settings), names_a_relation(title)
        # Row numbers cover small ids by chance.
        egos = [e for e in egos if not table.is_unnamed(e)] or egos * (named or certain)
        if not egos and certain:
            raise InputError(f"{table.name} has no column of respondents. Set network.source.")
        if not egos:
            continue
        readings = [_split(cells, columns, mark) for mark in ("", *_separators(cells, columns))]
        known = {ego: _ids(cells[ego]) for ego in egos}
        fits = [(_share(alters, known[ego]), ego, alters) for ego in egos for alters in readings]
        share, ego, alters = max(fits, key=lambda fit: fit[0])
        if settings.bipartite or not share:  # the alters are not among the respondents
            ego, alters = egos[0], readings[min(len(readings) - 1, len(columns) == 1)]
        lists = len(columns) > 1 or any(len(row) > 1 for row in alters)
        if not (certain or (lists and _are_choices(cells[ego], alters, named))):
            continue
        of_respondents = not _is_edge_list(table, cells, ego, columns)
        question = Question(title, columns, ego, alters, of_respondents)
        if certain or share >= 0.5:
            fitting.append(question)
        elif (named or not of_respondents) and names_a_respondent(fold(table.title(ego))):
            by_name.append(question)
    return fitting or by_name


def _candidates(
    table: Table, cells: list[list[str]], settings: NetworkSettings
) -> Iterator[tuple[str, list[int], bool]]:
    """A title, its columns, and whether the user has said that they hold nominations."""
    names, said = table.names, settings.layout == "lists"
    targets = [table.find(key, "target") for key in settings.targets]
    if len(targets) > 1 or (targets and said):
        yield fold(table.title(targets[0])), targets, True
        return
    sources, receivers = named_ends(names)
    if targets or (sources and receivers):
        for column in targets or receivers[:1]:
            if said or _holds_lists(table, cells, column, settings):
                yield fold(table.title(column)), [column], said
        return
    lists = [c for c, name in enumerate(names) if name and _holds_lists(table, cells, c, settings)]
    found = {}
    for stem, series in numbered_series(names).items():
        # Columns that are full of lists are questions of their own, as Q2 and Q3 may be.
        columns = [c for c in series if c not in lists or not _mostly_lists(cells[c])]
        if len(columns) > 1 and (columns := _nominating(table, cells, stem, columns)):
            found[stem] = columns
    in_series = {column for columns in found.values() for column in columns}
    found |= {names[column]: [column] for column in lists if column not in in_series}
    yield from ((title, columns, False) for title, columns in found.items())
    if said and not found:
        ego = 0 if settings.source is None else table.find(settings.source, "source")
        taken = ego, table.titled(settings.by)
        if others := [column for column in range(table.width) if column not in taken]:
            yield fold(table.title(others[0])), others, True


def _nominating(table: Table, cells: list[list[str]], stem: str, columns: list[int]) -> list[int]:
    """Pick from a series the columns that may hold one nominee each."""
    if names_a_relation(stem):
        return columns if len(columns) < table.width else []
    filled = [[cell for cell in cells[column] if not is_nobody(cell)] for column in columns]
    if set("01").issuperset(cell for column in filled for cell in column):
        return []
    full = all(len(column) == len(cells[0]) for column in filled)
    if len(columns) == 2 and (full or _ENDS.fullmatch(stem)):  # the ends of a tie
        return []
    if len(stem) > 1 or stem == "f":
        return columns if len(columns) < table.width else []
    # Q1, Q2 and so on ask about anything, so only names show which of them nominate.
    for ego in range(min(table.width, MOST_EGOS)):
        known = _ids(cells[ego])
        if len(known) == sum(map(bool, cells[ego])) and all(map(is_word, known)):
            own = zip(columns, filled, strict=True)
            naming = [c for c, named in own if c != ego and _share([named], known) >= 0.5]
            if len(naming) > 1:
                return naming
    return []


def _mostly_lists(cells: list[str]) -> bool:
    marked = sum(bool(re.search(r"[;|,\n]|\d \d", cell)) for cell in cells)
    return marked > sum(map(bool, cells)) / 4


def _holds_lists(
    table: Table, cells: list[list[str]], column: int, settings: NetworkSettings
) -> bool:
    """Whether some cell comes apart into ids that another column has."""
    marks = _separators(cells, [column])
    if not marks:
        return False
    relation = names_a_relation(fold(table.title(column))) and not all(named_ends(table.names))
    if relation and settings.bipartite and marks != [" "]:
        return True
    # A decimal comma, which in an id has only zeros after it.
    decimals = "0+" if relation or column in named_ends(table.names)[1] else r"\d+"
    if all(re.fullmatch(rf"-?\d*(,{decimals})?", c) for c in cells[column]):
        return False
    egos = _ego_columns(table, cells, [column], settings)
    known = _ids([cell for ego in egos for cell in cells[ego]])
    alone = known | _ids(cells[column])
    for mark, cell in product(marks, cells[column]):
        if len(parts := _parts(cell, mark)) > 1 and _key(cell) not in known:
            keys = set(map(_key, parts))
            # "New York" is no list because York is a node, nor "Paris, Texas" because Paris is.
            plain = mark in ";|\n" or (relation and mark == ",") or not any(map(is_word, parts))
            if keys & known and (plain or keys <= alone):
                return True
    return False


def _ego_columns(
    table: Table, cells: list[list[str]], columns: list[int], settings: NetworkSettings
) -> list[int]:
    """The columns that could hold the respondent, the likeliest first."""
    if settings.source is not None:
        return [table.find(settings.source, "source")]
    if isinstance(settings.id, str) and (column := table.lookup(settings.id)) is not None:
        return [column]
    others = [c for c in range(table.width) if c not in columns and any(cells[c])]
    named = [c for c in others if names_a_respondent(fold(table.title(c)))]
    # Unlike an attribute, an id seldom repeats.
    distinct = [c for c in others if len(set(cells[c])) > 0.8 * sum(map(bool, cells[c]))]
    if sources := named_ends(table.names)[0]:
        return sources[:1]
    return list(dict.fromkeys([*named, *sorted(distinct, key=table.is_unnamed)]))[:MOST_EGOS]


def _ids(cells: list[str]) -> set[str]:
    return set(map(_key, filter(None, cells)))


def _is_edge_list(table: Table, cells: list[list[str]], ego: int, columns: list[int]) -> bool:
    return columns == named_ends(table.names)[1] and len(set(cells[ego])) < len(cells[ego])


def _separators(cells: list[list[str]], columns: list[int]) -> list[str]:
    text = _AND.sub("&", "".join(cell for column in columns for cell in cells[column]))
    return [marks for marks in _SEPARATORS if all(mark in text for mark in marks)]


def _parts(cell: str, marks: str) -> list[str]:
    if marks and (listed := re.fullmatch(r"(?s)\[(.*)\]|c\((.*)\)", cell)):  # Python's and R's
        return [part.strip("'\"") for part in _parts(listed[1] or listed[2] or "", marks)]
    cell = _AND.sub("&", cell) if "&" in marks else cell
    parts = re.split(f"[{re.escape(marks)}]", cell) if marks and not is_nobody(cell) else [cell]
    return [part for part in map(str.strip, parts) if part]


def _split(cells: list[list[str]], columns: list[int], marks: str) -> list[list[str]]:
    rows = zip(*(cells[column] for column in columns), strict=True)
    return [[part for cell in row if cell for part in _parts(cell, marks)] for row in rows]


def _key(text: str) -> str:
    """Reduce an id to a lenient form, which serves only to find the columns."""
    return (whole_number(text) or fold(text)).lstrip("0")


def _share(alters: list[list[str]], known: set[str]) -> float:
    named = {alter for row in alters for alter in row if not is_nobody(alter)}
    return sum(_key(alter) in known for alter in named) / max(len(named), 1)


def _are_choices(egos: list[str], alters: list[list[str]], named_so: bool) -> bool:
    """Whether answers are nominees, not points of a scale, which would repeat within a row."""
    known = set(egos) - {"0"}
    rows = [[alter for alter in row if alter in known] for row in alters]
    several = [row for row in rows if len(row) > 1]
    if sum(len(set(row)) < len(row) for row in several) > len(several) / (2 if named_so else 5):
        return False
    return named_so or len({alter for row in rows for alter in row}) > len(known) / 4
