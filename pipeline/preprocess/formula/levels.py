"""Terms that stand for others, such as `nodefactor(grade)` for one term at each level."""

from collections.abc import Iterable, Iterator, Mapping, Sequence, Sized
from dataclasses import replace
from itertools import islice

import numpy as np

from ergm_kernels.model import BOTH, IN, OUT, RECEIVER, SENDER
from ergm_kernels.terms.forms import (
    BINARY,
    CELLS_BUT_FIRST,
    CONTINUOUS,
    EACH_DISTANCE,
    EACH_LEVEL,
    NODES_BUT_FIRST,
    Dyad,
)
from pipeline.config.formula import MAX_TERMS
from pipeline.errors import InputError, for_each
from pipeline.preprocess.encode import Encoded
from pipeline.preprocess.formula.by_network import in_each_network
from pipeline.preprocess.formula.model_term import ModelTerm, check_count, without_twins
from pipeline.preprocess.formula.products import products
from pipeline.preprocess.formula.selection import Cell, selected, selected_cells
from pipeline.preprocess.formula.spelling import Attribute
from pipeline.preprocess.formula.statnet_names import with_statnet_names
from pipeline.preprocess.formula.subgraphs import within_operator
from pipeline.preprocess.formula.vocabulary.building import Given, Part, node_numbers
from pipeline.preprocess.formula.vocabulary.categories import (
    Column,
    Levels,
    check_size,
    grid_of,
    levels_of,
)
from pipeline.preprocess.network import Network

# What stands in one term's brackets, and the values of each of its attributes.
_Expanded = Iterator[tuple[str, list[Column]]]
_MOST_DISTINCT = 2000  # the values of absdiffcat


def expand_levels(
    terms: Sequence[ModelTerm], encoded: Mapping[Attribute, Encoded], network: Network
) -> tuple[list[ModelTerm], dict[Attribute, Encoded]]:
    """The model's final terms, and the attributes with the columns that these add."""
    known = dict(encoded)

    def kept(columns: Iterable[Column]) -> tuple[Attribute, ...]:
        for attribute, values, _ in columns:
            known[attribute] = values if isinstance(values, Encoded) else Encoded(values)
        return tuple(column.attribute for column in columns)

    def final(term: ModelTerm) -> list[ModelTerm]:
        if term.operator:
            return in_each_network(term.operator, final(replace(term, operator=None)), network)
        if term.within:
            return within_operator(term, known, network, expand_levels)
        if not term.stands_for_levels:
            return [term]
        one = replace(term, stands_for_levels=False, selection=(), order=None, factors=())
        if term.order or term.factors:
            parts = list(islice(built(term), MAX_TERMS + 1))
            _check_number(term, parts)
            return [_as_term(one, term.canonical, part, kept(part.columns)) for part in parts]
        return [
            replace(one, label=f"{term.kind.stem}({inside})", attributes=kept(columns))
            for inside, columns in _by_level(term, known, network)
        ]

    def built(term: ModelTerm) -> Iterable[Part]:
        if order := term.order:
            asked = order.arguments, order.attributes
            return order.builder.build(Given(term.label, term.kind, *asked, network, known))
        left, right = (
            with_statnet_names(for_each(final, side), network.directed) for side in term.factors
        )
        check_count(len(left) * len(right))
        return products(Given(term.label, term.kind, {}, {}, network, known), left, right)

    return without_twins(for_each(final, terms)), known


def _as_term(
    term: ModelTerm, declared: str, part: Part, attributes: tuple[Attribute, ...]
) -> ModelTerm:
    if_empty = part.if_empty
    kind = replace(
        term.kind,
        rows=tuple(part.rows),
        undirected_rows=(),
        attributes=tuple(attribute.kind for attribute in attributes),
        per_level=None,
        nonnegative=part.nonnegative,
        count_if_empty=lambda *_: if_empty,
    )
    return replace(
        term,
        kind=kind,
        number=part.number,
        attributes=attributes,
        label=part.name,
        name=part.name,
        built_as=f"{declared}[{part.digest or part.name}]",
        modes=tuple(column.modes for column in part.columns),
    )


def _by_level(term: ModelTerm, encoded: Mapping[Attribute, Encoded], network: Network) -> _Expanded:
    if term.kind.per_level == NODES_BUT_FIRST:
        return _nodes(term, network)
    attribute = term.attributes[0]
    if term.kind.per_level == EACH_DISTANCE:
        return _distances(term, encoded[attribute].values)
    if term.kind.per_level == CELLS_BUT_FIRST:
        return _cells(term, encoded[attribute], network)
    rows = term.kind.rows
    modes = OUT if rows == (Dyad(SENDER),) else IN if rows == (Dyad(RECEIVER),) else BOTH
    return _levels(term, levels_of(attribute, encoded[attribute], network, modes, term.in_formula))


def _nodes(term: ModelTerm, network: Network) -> _Expanded:
    places = node_numbers(network)
    names = list(map(str, range(1, places.max() + 2)))
    wanted = selected(term.label, dict(term.selection), "nodes base", names, skip=1)
    _check_number(term, wanted)
    for k in wanted:
        yield f"nodes={k + 1}", [Column(Attribute("", BINARY, names[k]), places == k)]


def _distances(term: ModelTerm, values: np.ndarray) -> _Expanded:
    own, distinct = term.attributes[0], np.unique(values[~np.isnan(values)])
    check_size(term.label, len(distinct), _MOST_DISTINCT, "Round them, or use absdiff.")
    distances = np.unique(abs(distinct[:, None] - distinct))[1:]
    names = [f"{distance:.15g}" for distance in distances[: 10 * _MOST_DISTINCT]]
    wanted = selected(term.label, dict(term.selection), "levels base", names)
    _check_number(term, wanted)
    for k in wanted:
        gap = Column(
            Attribute(own.column, CONTINUOUS, names[k]), np.full(len(values), distances[k])
        )
        yield f"{own.spelled}, levels=I({names[k]})", [Column(own, values), gap]


def _levels(term: ModelTerm, levels: Levels) -> _Expanded:
    """List a term's levels in statnet's order, less the first where that is the base."""
    skip = int(term.kind.per_level not in (None, EACH_LEVEL))
    levels = levels.chosen(term.label, dict(term.selection), "levels base keep", skip)
    if not term.kind.per_level:  # one term, in which the other levels match nothing
        yield f"{term.attributes[0].spelled}, {'='.join(term.selection[0])}", [levels.column()]
        return
    _check_number(term, levels)
    for column in map(levels.indicator, range(len(levels))):
        yield column.attribute.spelled, [column]


def mixing_cells(
    term: ModelTerm, category: Encoded, network: Network
) -> tuple[Levels, Levels, list[Cell]]:
    """The rows and columns of the table of `nodemix`, and the cells that it chooses."""
    # Unlike other terms, it keeps its first cell as the base under base=0.
    given = dict(one for one in term.selection if one != ("base", "0"))
    keys = ("b1levels", "b2levels") if network.n_first_mode else ("levels", "levels")
    if wrong := given.keys() & {"levels", "b1levels", "b2levels"} - set(keys):
        raise InputError(f"{term.label}: on this network, use {keys[0]} in place of {min(wrong)}.")
    rows, columns = (
        levels_of(term.attributes[0], category, network, mode, term.in_formula).chosen(
            term.label, given, key
        )
        for mode, key in zip((OUT, IN), keys, strict=True)
    )
    symmetric = not (network.directed or network.n_first_mode)
    grid = grid_of(term.label, rows.names, columns.names, symmetric)
    return rows, columns, selected_cells(term.label, given, grid)


def _cells(term: ModelTerm, category: Encoded, network: Network) -> _Expanded:
    rows, columns, cells = mixing_cells(term, category, network)
    _check_number(term, cells)
    for row, column in cells:
        both = [rows.indicator(row), columns.indicator(column)]
        yield ", ".join(one.attribute.spelled for one in both), both


def _check_number(term: ModelTerm, found: Sized) -> None:
    if not len(found):
        fault = (
            "chooses no level" if term.selection else "needs an attribute with two levels or more"
        )
        raise InputError(f"{term.label} {fault}.")
    if len(found) <= MAX_TERMS:
        return
    advice = "Merge levels, or name those you want, as in nodefactor(grade=7)."
    if term.kind.per_level == NODES_BUT_FIRST or term.kind.name.endswith("sociality"):
        advice = (
            'To give every node its own effect, leave it out and set constraints.fixed = "degrees" '
            "(~degrees). Or name the nodes you want, as in sender(nodes=1:5)."
        )
    raise InputError(
        f"{term.label} stands for more than the {MAX_TERMS} terms that a model may have. {advice}"
    )
