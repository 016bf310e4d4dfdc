"""A roster survey: a row for each respondent, and for each question a column for each person."""

from dataclasses import replace

from pipeline.config.network import NetworkSettings
from pipeline.preprocess.read.headers import names_both_ends
from pipeline.preprocess.read.layouts.grid import is_value
from pipeline.preprocess.read.layouts.matrix import read_matrix
from pipeline.preprocess.read.layouts.nominations import MOST_EGOS
from pipeline.preprocess.read.meaning.relations import choose_relation
from pipeline.preprocess.read.records import EdgeTable, Respondents
from pipeline.preprocess.read.table import Places, Table
from pipeline.preprocess.read.values import is_summary


def read_roster(table: Table, settings: NetworkSettings) -> EdgeTable | None:
    """Read a roster, or return None for any other table, a plain matrix included."""
    if settings.layout not in (None, "matrix") or settings.bipartite or not table.header:
        return None
    if not 2 < len(table.head) < table.width or names_both_ends(table, settings):
        return None
    names = [name.removesuffix("]") for name in table.header]  # as in "Friends [Ann]"
    found = ((ego, _prefixes(table, names, ego)) for ego in range(min(table.width, MOST_EGOS)))
    ego, prefixes = next((pair for pair in found if pair[1]), (0, [""]))
    if (ego, prefixes) == (0, [""]):
        return None
    titles = [prefix.strip(" _.-:[") for prefix in prefixes]
    # The relation may have chosen the sheet already.
    keys = settings.model_copy(update={"relation": None}) if table.relation else settings
    chosen = choose_relation(table.name, titles, keys)
    ids = {row[ego] for row in table.head}
    first = next(column for column, name in enumerate(names) if column == ego or name in ids)
    # A column belongs to the longest prefix that it has. With none, only the first are attributes.
    asked = {
        column: max(own, key=len)
        for column, name in enumerate(names)
        if column != ego and (own := [p for p in prefixes if name.startswith(p)])
        if any(own) or column >= first
    }
    columns = [ego, *(column for column, prefix in asked.items() if prefix == prefixes[chosen])]
    matrix = replace(
        table,
        header=["", *(names[column].removeprefix(prefixes[chosen]) for column in columns[1:])],
        head=[[row[column] for column in columns] for row in table.head],
        width=len(columns),
        chunks=lambda wanted: table.chunks([columns[column] for column in wanted]),
    )
    edges = read_matrix(matrix, settings.model_copy(update={"layout": "matrix"}))
    assert edges is not None
    others = [c for c, name in enumerate(names) if name and c != ego and c not in asked]
    named = len(titles) > 1 or keys.relation is not None
    edges = replace(edges, relation=titles[chosen] if named else None)
    if not others:
        return edges
    people = slice(len(edges.ids))  # totals come last
    cells = {c: column[people] for c, column in zip(others, table.whole(others)[0], strict=True)}
    return edges.with_respondents(Respondents(Places(table.name), edges.ids), table, cells)


def _prefixes(table: Table, names: list[str], ego: int) -> list[str]:
    """The texts that, followed by each respondent's id, name a column of values."""
    rows = [row for row in table.head if not is_summary(row[ego])]
    ids = [row[ego] for row in rows]
    if len(ids) < 3 or len(set(ids) - {""}) < len(ids):
        return []
    position = {name: column for column, name in enumerate(names)}
    prefixes = []
    for prefix in (name.removesuffix(ids[0]) for name in position if name.endswith(ids[0])):
        columns = [position.get(prefix + own, ego) for own in ids]
        values = sum(is_value(row[column]) for row in rows for column in columns)
        if ego not in columns and values > 0.7 * len(ids) ** 2:
            prefixes.append(prefix)
    return prefixes
