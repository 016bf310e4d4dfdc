"""A survey's export: a row for each respondent, with the nominations among the attributes."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.read.doubts import refuse_unless
from pipeline.preprocess.read.ids import as_ids, refuse_rounded
from pipeline.preprocess.read.layouts.lists import from_lists
from pipeline.preprocess.read.layouts.nominations import Question, find_questions, might_nominate
from pipeline.preprocess.read.meaning.networks import networks_in
from pipeline.preprocess.read.meaning.no_alter import is_nobody
from pipeline.preprocess.read.meaning.relations import choose_relation, rows_where, tie_column
from pipeline.preprocess.read.records import EdgeTable, Networks, Respondents
from pipeline.preprocess.read.table import Places, Table, fold
from pipeline.preprocess.read.values import SPREADSHEET_ERROR, examples, is_among, is_total, is_word
from pipeline.words import counted


def read_survey(table: Table, settings: NetworkSettings) -> EdgeTable | None:
    """Read a survey, or return None if no columns of the table hold nominations."""
    if settings.layout not in (None, "lists"):
        return None
    first = table.head[0] if table.head else []
    # Among names a header does not stand out, but it does once the nominations fit.
    guessed = not table.header and settings.header is None and all(map(is_word, first))
    if guessed and first:
        table = replace(table, header=first, head=table.head[1:])
    if not table.head or not might_nominate(table, settings):
        return None
    whole, places = table.whole(list(range(table.width)))
    cells, lines = [column.combine_chunks()[guessed:] for column in whole], places.lines[guessed:]
    # Stata and SPSS may show a name where they store a code.
    readings = [[table.labelled(c, column) for c, column in enumerate(cells)], cells]
    for reading in readings if table.value_labels else readings[1:]:
        if questions := find_questions(table, [column.to_pylist() for column in reading], settings):
            break
    else:
        return None
    if guessed and set(first) & set(cells[questions[0].ego].to_pylist()):
        return None
    titles = [question.title for question in questions]
    # The relation may have chosen the sheet already.
    keys = settings.model_copy(update={"relation": None}) if table.relation else settings
    question = questions[choose_relation(table.name, titles, keys)]
    asked = {column for other in questions for column in other.columns}
    return _ties(_Survey(table, cells, lines, reading[question.ego], asked), question, settings)


@dataclass(frozen=True)
class _Survey:
    table: Table
    cells: list[pa.Array]
    lines: np.ndarray
    egos: pa.Array
    asked: set[int]  # the columns of every question


def _ties(survey: _Survey, question: Question, settings: NetworkSettings) -> EdgeTable:
    table, egos = survey.table, np.array(survey.egos.to_pylist(), object)
    places = Places(table.name, table.unit, [survey.lines])
    alters = _alters(question, set(egos), settings)
    chosen = _chosen_rows(survey, settings)
    if is_total(egos[-1]) and not any(egos[-1] in row for row in alters):
        table.warnings.append(f"{table.name}: left out the row {examples(egos[-1:])}.")
        egos[-1], alters[-1] = "", []
    for row in np.flatnonzero([not ego for ego in egos]):
        if alters[row] and chosen[row]:
            raise InputError(f"{places[int(row)]}: {table.label(question.ego)} has no id.")
    present = egos != ""
    rows = np.flatnonzero(present)
    networks = _networks(survey, present, settings)
    edges = from_lists(
        places.only(present), egos[rows].tolist(), [alters[row] for row in rows], networks
    )
    edges = edges.only(np.repeat(chosen[rows], [len(alters[row]) for row in rows]))
    # Somebody with no chosen row stays a node, and is described by another.
    who = {row: (egos[row], networks and networks.codes[k]) for k, row in enumerate(rows)}
    answered = {who[row] for row in rows if chosen[row]}
    others = {who[row]: row for row in rows[::-1] if who[row] not in answered}
    described = present & (chosen | np.isin(np.arange(len(egos)), list(others.values())))
    ids = as_ids(egos[described])
    refuse_rounded(ids, table.name)
    columns = {
        table.title(c): c
        for c in range(table.width)
        if table.header and table.header[c] and c not in survey.asked and c != question.ego
    }
    table.notes.append(
        f"{table.name}: {len(rows):,} rows, each with ties from {table.label(question.ego)} "
        f"to those named in {examples(map(table.title, question.columns))}."
    )
    edges = replace(
        edges,
        relation=question.title,
        rows_chosen=True,
        column_names=(fold(table.title(question.ego)), question.title),
        notes=table.notes,
        warnings=table.warnings,
    )
    if not question.of_respondents:
        return replace(edges, unread=tuple(columns))
    if nameless := len(egos) - len(rows):
        table.notes.append(f"{table.name}: skipped {counted(nameless, 'row')} with no id.")
    _question_repeats(table, [(who[row], alters[row]) for row in rows if chosen[row]], settings)
    cells = {c: pa.chunked_array([survey.cells[c].filter(described)]) for c in columns.values()}
    networks = networks and networks.take(described[present])
    respondents = Respondents(places.only(described), ids, chosen[described], networks)
    return edges.with_respondents(respondents, table, cells)


def _alters(question: Question, egos: set[str], settings: NetworkSettings) -> list[list[str]]:
    named = list({alter for row in question.alters for alter in row} - egos)
    missing = settings.missing if isinstance(settings.missing, list) else []
    coded = is_among(pa.array(named, pa.string()), [*settings.no_tie_codes, *missing])
    nobody = {
        alter
        for alter, is_code in zip(named, coded, strict=True)
        if is_code or (is_nobody(alter) and not SPREADSHEET_ERROR.fullmatch(alter))
    }
    return [[alter for alter in row if alter not in nobody] for row in question.alters]


def _networks(survey: _Survey, rows: np.ndarray, settings: NetworkSettings) -> Networks | None:
    table = survey.table
    if (by := table.titled(settings.by)) is None:
        return None
    column = tie_column(table.title(by), survey.cells[by].filter(rows), table.value_labels.get(by))
    places = Places(table.name, table.unit, [survey.lines[rows]])
    return networks_in(column, places, table.level_orders.get(by), settings.where, settings)


def _chosen_rows(survey: _Survey, settings: NetworkSettings) -> np.ndarray:
    table = survey.table
    if not settings.where:
        return np.ones(len(survey.lines), bool)
    titles = list(map(table.title, range(table.width)))
    columns = [
        tie_column(t, survey.cells[c], table.value_labels.get(c)) for c, t in enumerate(titles)
    ]
    chosen = rows_where(table.name, columns, settings.where, titles)
    table.notes.append(f"{table.name}: kept the nominations of {counted(chosen.sum(), 'row')}.")
    return chosen


def _question_repeats(
    table: Table, rows: list[tuple[tuple[str, object], list[str]]], settings: NetworkSettings
) -> None:
    """Each row has its respondent's id and network, and the alters."""
    answers = Counter(ego for ego, _ in {(ego, frozenset(alters)) for ego, alters in rows})
    if repeated := sorted(ego for (ego, _), count in answers.items() if count > 1):
        refuse_unless(
            "merged",
            settings,
            f"{table.name} has several rows for {examples(repeated, 3)}, which name different "
            "people. To fit one wave, choose it by its column, as in network.where = { wave = 1 }. "
            "To fit all the waves or groups, name their column in network.by.",
            "If all the rows make one network",
        )
