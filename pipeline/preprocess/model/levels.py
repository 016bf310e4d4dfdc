"""Terms on a whole category, such as `nodefactor(grade)`, become one term for each level."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ergm_kernels.model import RECEIVER, SENDER
from ergm_kernels.terms.forms import (
    BINARY,
    CATEGORICAL,
    CELLS_BUT_FIRST,
    CONTINUOUS,
    EACH_DISTANCE,
    EACH_LEVEL,
    NODES_BUT_FIRST,
    Dyad,
)
from pipeline.config.formula import MAX_TERMS
from pipeline.errors import InputError
from pipeline.preprocess.model.selection import chosen
from pipeline.preprocess.model.spelling import Attribute
from pipeline.preprocess.model.terms import ModelTerm, without_twins
from pipeline.preprocess.network import Network
from pipeline.preprocess.read.values import is_number

if TYPE_CHECKING:
    from pipeline.preprocess.encode import Encoded

# What stands in one term's brackets, and the values of each of its attributes.
_Expanded = Iterator[tuple[str, list[tuple[Attribute, np.ndarray]]]]
_MOST_MIXED, _MOST_DISTINCT = 300, 2000  # the levels of nodemix, and the values of absdiffcat
_MARKS = "\t _-–—,;:!?.'‘’\"“”()[]{}@*/\\&#%`^+±<=>|~≤≥$£€"  # in R's order, before the digits
_AS_PLAIN = str.maketrans({"æ": "ae", "œ": "oe", "ø": "o", "ł": "l", "đ": "d"})


def expand_levels(
    terms: Sequence[ModelTerm], encoded: Mapping[Attribute, "Encoded"], network: Network
) -> tuple[list[ModelTerm], dict[Attribute, "Encoded"]]:
    """The model's final terms, and the attributes with the levels' indicators added."""
    from pipeline.preprocess.encode import Encoded

    expanded, indicators = [], dict(encoded)
    for term in terms:
        if not term.stands_for_levels:
            expanded.append(term)
            continue
        if term.kind.per_level == NODES_BUT_FIRST:
            parts = _nodes(term, network)
        elif term.kind.per_level == EACH_DISTANCE:
            parts = _distances(term, encoded[term.attributes[0]].values)
        else:
            parts = _levels(term, encoded[term.attributes[0]], network)
        for inside, columns in parts:
            indicators |= {attribute: Encoded(values) for attribute, values in columns}
            one = replace(term, stands_for_levels=False, selection=())
            attributes = tuple(attribute for attribute, _ in columns)
            expanded.append(
                replace(one, label=f"{term.kind.stem}({inside})", attributes=attributes)
            )
    return without_twins(expanded), indicators


def _nodes(term: ModelTerm, network: Network) -> _Expanded:
    """Pick nodes, counting them as the file of ties declares them, and else by id."""
    names, places = list(map(str, range(1, network.n_nodes + 1))), np.arange(network.n_nodes)
    if network.declared_ids is not None:
        declared = {node: k for k, node in enumerate(network.declared_ids.tolist())}
        order = [declared.get(node, len(declared)) for node in network.ids.tolist()]
        places = np.argsort(np.argsort(order, kind="stable"))
    for k in _counted(term, _selected(term, ("nodes", "base"), names, skip=1)):
        yield f"nodes={k + 1}", [(Attribute("", BINARY, names[k]), places == k)]


def _distances(term: ModelTerm, values: np.ndarray) -> _Expanded:
    own, distinct = term.attributes[0], np.unique(values[~np.isnan(values)])
    _check_size(term, len(distinct), _MOST_DISTINCT, "Round them, or use absdiff.")
    distances = np.unique(abs(distinct[:, None] - distinct))[1:]
    names = [f"{distance:.15g}" for distance in distances[: 10 * _MOST_DISTINCT]]
    for k in _counted(term, _selected(term, ("levels", "base"), names, skip=0)):
        distance = Attribute(own.column, CONTINUOUS, names[k]), np.full(len(values), distances[k])
        yield f"{own.spelled}, levels=I({names[k]})", [(own, values), distance]


def _levels(term: ModelTerm, category: "Encoded", network: Network) -> _Expanded:
    """List a term's levels or cells in statnet's order, less the first, which is the base."""
    column, values, split = term.attributes[0].column, category.values, network.n_first_mode
    names, rows = category.levels, term.kind.rows
    ranks = {level: rank for rank, level in enumerate(network.level_orders.get(column, []))}

    def among(part: np.ndarray, keys: tuple[str, ...], skip: int) -> list[int]:
        codes, sizes = np.unique(part[~np.isnan(part)].astype(int), return_counts=True)
        order = list(range(len(codes)))
        if ranks:
            order.sort(key=lambda k: ranks.get(names[codes[k]], len(ranks)))
        elif term.in_formula and not all(map(is_number, names)):
            order.sort(key=lambda k: _as_r_sorts(names[codes[k]]))
        own = [names[code] for code in codes[order]]
        return codes[order][_selected(term, keys, own, skip, sizes[order].tolist())].tolist()

    first, second = values[: split or None], values[split:]
    if term.kind.per_level == CELLS_BUT_FIRST:
        if split and "levels" in dict(term.selection):
            raise InputError(f"{term.label}: with two modes, choose cells with levels2.")
        if re.search("[\"']", dict(term.selection).get("levels2", "")):  # statnet would pool cells
            raise InputError(f"{term.label}: levels2 takes no text. Give positions, as in c(2, 3).")
        senders, receivers = (among(v, ("levels",), 0) for v in (first, second))
        advice = "Merge some, choose some with levels=, or use nodematch."
        _check_size(term, max(len(senders), len(receivers)), _MOST_MIXED, advice)
        cells = [
            (a, b)
            for column_of_b, b in enumerate(receivers)
            for a in senders[: None if network.directed or split else column_of_b + 1]
        ]
        labels = [f"{names[a]}.{names[b]}" for a, b in cells]
        # Unlike other terms, it keeps its first cell as the base under base=0.
        term = replace(term, selection=tuple(one for one in term.selection if one != ("base", "0")))
        codes: list[tuple[int, ...]] = [
            cells[k] for k in _selected(term, ("levels2", "base"), labels, skip=1)
        ]
    else:
        own = first if rows == (Dyad(SENDER),) else second if rows == (Dyad(RECEIVER),) else values
        skip = int(term.kind.per_level not in (None, EACH_LEVEL))
        codes = [(code,) for code in among(own, ("levels", "base", "keep"), skip)]
    if not term.kind.per_level:  # one term, in which the other levels match nothing
        kept = Attribute(column, CATEGORICAL, ", ".join(names[code] for (code,) in codes))
        inside = f"{term.attributes[0].spelled}, {'='.join(term.selection[0])}"
        yield inside, [(kept, np.where(np.isin(values, codes), values, np.nan))]
        return
    for k in _counted(term, range(len(codes))):
        levels = [(Attribute(column, BINARY, names[code]), values == code) for code in codes[k]]
        yield ", ".join(level.spelled for level, _ in levels), levels


def _as_r_sorts(text: str) -> tuple[list[int], str, str]:
    """A key for R's order in an English locale: by marks, digits and letters; accents; case."""
    parts = unicodedata.normalize("NFD", text)
    plain = (c for c in parts.casefold().translate(_AS_PLAIN) if not unicodedata.combining(c))
    ranks = [_MARKS.index(c) - len(_MARKS) if c in _MARKS else ord(c) for c in plain]
    return ranks, parts.casefold(), parts.swapcase()


def _check_size(term: ModelTerm, count: int, limit: int, advice: str) -> None:
    if count > limit:
        raise InputError(
            f"{term.label}: the attribute has {count:,} values; the limit is {limit:,}. {advice}"
        )


def _selected(
    term: ModelTerm, keys: Sequence[str], names: list[str], skip: int, sizes: Sequence[int] = ()
) -> list[int]:
    given = [(key, value) for key, value in term.selection if key in keys]
    if len(given) > 1:
        raise InputError(f"{term.label}: give {given[0][0]} or {given[1][0]}, not both.")
    return chosen(term.label, *given[0], names, sizes) if given else list(range(skip, len(names)))


def _counted(term: ModelTerm, places: Sequence[int]) -> Sequence[int]:
    if not places:
        fault = (
            "chooses no level" if term.selection else "needs an attribute with two levels or more"
        )
        raise InputError(f"{term.label} {fault}.")
    if len(places) > MAX_TERMS and term.kind.per_level == NODES_BUT_FIRST:
        raise InputError(
            f"{term.label} stands for more than the {MAX_TERMS} terms that a model may have. To "
            'give every node its own effect, leave it out and set constraints.fixed = "degrees" '
            "(~degrees). Or name the nodes you want, as in sender(nodes=1:5)."
        )
    if len(places) > MAX_TERMS:
        raise InputError(
            f"{term.label} stands for more than the {MAX_TERMS} terms that a model may have. "
            "Merge levels, or name those you want, as in nodefactor(grade=7)."
        )
    return places
