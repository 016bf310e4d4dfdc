"""Turning named terms into the rows and tables that the kernels read."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ergm_kernels.model import (
    BOTH,
    CROSS,
    CROSS_EITHER_WAY,
    DEGREE_ROW,
    DYAD_ROW,
    FACTOR_ROW,
    FACTORED,
    IN,
    LIST_ITEM,
    OUT,
    OWN,
    PAIR_ROW,
    PATHS_FROM_I,
    PATHS_TO_J,
    RECEIVERS_WITH_I,
    SENDERS_WITH_J,
    SPECIAL_ROW,
    SPECIAL_TABLES,
    TIE_ROW,
    Model,
)
from ergm_kernels.terms.forms import COUNT, DECAY, RANGE, Degree, Dyad, Pairs, Special, Term

# For each kind of triangle, the parts that a common neighbour k of i→j can play, as
# (part, i's direction to k, j's direction to k). In a family, k is one end of the tie that gains.
_TRIANGLE_PARTS = {
    "T": ((OWN, OUT, IN), (PATHS_TO_J, IN, IN), (PATHS_FROM_I, OUT, OUT)),
    "C": ((OWN, IN, OUT), (PATHS_TO_J, IN, OUT), (PATHS_FROM_I, IN, OUT)),
    "D": ((OWN, IN, IN), (SENDERS_WITH_J, OUT, OUT), (SENDERS_WITH_J, OUT, IN)),
    "U": ((OWN, OUT, OUT), (RECEIVERS_WITH_I, OUT, IN), (RECEIVERS_WITH_I, IN, IN)),
}


class Lists(NamedTuple):
    """A column of sets, or a covariate. Node i has the sorted `keys[starts[i]:starts[i + 1]]`."""

    starts: np.ndarray
    keys: np.ndarray
    values: np.ndarray | float = 0.0


def build_model(
    terms: Sequence[Term],
    attributes: np.ndarray,
    directed: bool = True,
    n_first_mode: int = 0,
    lists: Mapping[int, Lists] | None = None,
) -> Model:
    """Turn terms into rows. A column of `attributes` that has `lists` only marks the missing."""
    counts = np.arange(len(attributes) + 1, dtype=np.float64)
    tables = [np.zeros(1)]

    def store(table: np.ndarray) -> tuple[int, int]:
        varying = np.flatnonzero(table != table[-1])
        first = sum(map(len, tables))
        tables.append(table[: varying[-1] + 2 if len(varying) else 1].copy())
        return first, first + len(tables[-1]) - 1

    def reads(row: Dyad | Special, term: Term) -> tuple[int, ...]:
        """The row's operation and its three columns."""
        columns = [term.columns[k] for k in row.reads] or term.columns or [0]
        unordered = row.op == CROSS and not (directed or n_first_mode or term.is_two_mode)
        return CROSS_EITHER_WAY if unordered else row.op, *(columns * 3)[:3]

    dyads, degrees, pairs, ties, specials = [], [], [], [], []
    factors: list[tuple[float, ...]] = []
    special_tables: list[tuple[object, ...]] = []
    for index, term in enumerate(terms):
        number = math.exp(term.number) if term.kind.number == DECAY else term.number
        has_direction = directed and not term.is_two_mode
        for row in (not has_direction and term.kind.undirected_rows) or term.kind.rows:
            if isinstance(row, Dyad):
                own = (
                    (FACTORED, len(factors), len(row.factors), 0)
                    if row.factors
                    else reads(row, term)
                )
                dyads.append((index, *own, row.mutual_only))
                for one in row.factors:
                    factors.append((index, *reads(one, term), _stored(one, tables)))
                continue
            if isinstance(row, Special):
                value = row.number(number, has_direction) if row.number else number
                if row.step:
                    value, step = len(special_tables), row.step(counts, number)
                    special_tables.append((index, store(step), store(np.r_[0.0, np.cumsum(step)])))
                specials.append((index, *reads(row, term), row.kind, row.modes, value))
                continue
            step = row.step(counts, number)
            if isinstance(row, Degree):
                degrees.append((index, row.at_receiver, row.gate, store(step)))
            elif isinstance(row, Pairs):
                # A tie's first-mode end has neighbours of the second mode, and so on.
                to_j, from_i = (row.paths * bool(row.modes & mode) for mode in (IN, OUT))
                weights = (to_j, row.senders, from_i, row.receivers)
                pairs.append((index, store(step), step.min(), step.max(), weights))
            elif has_direction or not row.directed_only:
                places = store(step), store(np.r_[0.0, np.cumsum(step)])
                ties.append((index, *places, step.min(), step.max(), _triangle_weights(row.kind)))
    return Model(
        np.array(dyads, DYAD_ROW),
        np.array(degrees, DEGREE_ROW),
        np.array(pairs, PAIR_ROW),
        np.array(ties, TIE_ROW),
        np.array(specials, SPECIAL_ROW),
        np.concatenate(tables),
        *_with_lists(np.ascontiguousarray(attributes, dtype=np.float64), lists or {}),
        np.array(
            [_when_empty(term, len(attributes), n_first_mode, directed) for term in terms], float
        ),
        factor_rows=np.array(factors, FACTOR_ROW),
        special_tables=np.array(special_tables, SPECIAL_TABLES),
    )


def _stored(factor: Dyad, tables: list[np.ndarray]) -> float:
    """A factor's number, which for one with a table is where that starts."""
    if factor.table is None:
        return factor.number
    tables.append(factor.table)
    return sum(map(len, tables[:-1]))


def _with_lists(
    attributes: np.ndarray, lists: Mapping[int, Lists]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    attributes = attributes.copy() if lists else attributes
    starts, items = [np.zeros(1, np.int64)], [np.zeros(0, LIST_ITEM)]
    for k, (column, listed) in enumerate(lists.items()):
        attributes[:, column] = (
            0 * attributes[:, column] + np.arange(len(attributes)) + k * len(attributes)
        )
        starts.append(starts[-1][-1] + listed.starts[1:])
        items.append(np.zeros(len(listed.keys), LIST_ITEM))
        items[-1]["key"], items[-1]["value"] = listed.keys, listed.values
    return attributes, np.concatenate(starts), np.concatenate(items)


def _when_empty(term: Term, n_nodes: int, n_first_mode: int, directed: bool) -> float:
    if term.kind.number in (COUNT, RANGE) and np.min(term.number) != 0:
        return 0
    if term.kind.count_if_empty:
        return term.kind.count_if_empty(n_nodes, n_first_mode, directed)
    return {0: 0, OUT: n_first_mode, IN: n_nodes - n_first_mode, BOTH: n_nodes}[
        term.kind.counts_isolates
    ]


def _triangle_weights(kind: str) -> np.ndarray:
    weights, bits = np.zeros((16, 5)), np.arange(16)
    for part, from_i, from_j in _TRIANGLE_PARTS[kind]:
        needed = from_i << 2 | from_j
        weights[:, part] += bits & needed == needed
    return weights
