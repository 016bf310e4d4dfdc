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
    FILTERED_DEGREE,
    FILTERED_PARTNERS,
    IN,
    LIST_ITEM,
    OUT,
    OWN,
    PAIR_ROW,
    PATHS_FROM_I,
    PATHS_TO_J,
    RECEIVERS_WITH_I,
    SAMPLED,
    SENDERS_WITH_J,
    SPECIAL_ROW,
    SPECIAL_TABLES,
    TIE_ROW,
    Model,
)
from ergm_kernels.terms.forms import DECAY, Degree, Dyad, Filtered, Pairs, Special, Term, Ties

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
    networks: np.ndarray | None = None,
) -> Model:
    """Turn terms into rows. A column of `attributes` that has `lists` only marks the missing.

    Where there are several `networks`, they give each node's.
    """
    counts = np.arange(len(attributes) + 1, dtype=np.float64)
    tables = [np.zeros(1)]

    def append(table: np.ndarray) -> int:
        tables.append(table)
        return sum(map(len, tables[:-1]))

    def store(table: np.ndarray) -> tuple[int, int]:
        varying = np.flatnonzero(table != table[-1])
        first = append(table[: varying[-1] + 2 if len(varying) else 1].copy())
        return first, first + len(tables[-1]) - 1

    def reads(row: Dyad | Special, term: Term) -> tuple[int, ...]:
        """The row's operation and its three columns."""
        columns = [term.columns[k] for k in row.reads] or term.columns or [0]
        unordered = row.op == CROSS and not (directed or n_first_mode)
        return CROSS_EITHER_WAY if unordered else row.op, *(columns * 3)[:3]

    dyads, degrees, pairs, ties, specials = [], [], [], [], []
    factors: list[tuple[float, ...]] = []
    special_tables: list[tuple[object, ...]] = []

    def factored(row: Dyad, index: int) -> tuple[int, int, int]:
        first = len(factors)
        for one in row.factors:
            number = one.number if one.table is None else append(one.table)
            factors.append((index, *reads(one, terms[index]), number))
        return FACTORED, first, len(row.factors)

    def tabled(step: np.ndarray, index: int) -> int:
        special_tables.append((index, store(step), store(np.r_[0.0, np.cumsum(step)])))
        return len(special_tables) - 1

    for index, term in enumerate(terms):
        number = math.exp(term.number) if term.kind.number == DECAY else term.number
        for row in term.kind.rows_for(directed):
            if isinstance(row, Dyad):
                own = (*factored(row, index), 0) if row.factors else reads(row, term)
                dyads.append((index, *own, row.mutual_only))
            elif isinstance(row, Special):
                value = row.number(number, directed) if row.number else number
                value = tabled(row.step(counts, number), index) if row.step else value
                specials.append((index, *reads(row, term), row.kind, row.modes, value))
            elif isinstance(row, Filtered):
                if isinstance(seen := row.row, Degree):
                    kernel = seen.gate, FILTERED_DEGREE, IN if seen.at_receiver else OUT
                else:
                    kernel = append(_weights(seen, row.two_mode).ravel()), FILTERED_PARTNERS, BOTH
                place = tabled(seen.step(counts, number), index)
                specials.append((index, *factored(row.only, index), *kernel, place))
            elif isinstance(row, Degree):
                degrees.append((index, row.at_receiver, row.gate, store(row.step(counts, number))))
            elif isinstance(row, Pairs):
                step = row.step(counts, number)
                pairs.append((index, store(step), step.min(), step.max(), _weights(row)[-1, :OWN]))
            else:
                step = row.step(counts, number)
                places = store(step), store(np.r_[0.0, np.cumsum(step)])
                ties.append((index, *places, step.min(), step.max(), _weights(row)))
    model = Model(
        np.array(dyads, DYAD_ROW),
        np.array(degrees, DEGREE_ROW),
        np.array(pairs, PAIR_ROW),
        np.array(ties, TIE_ROW),
        np.array(specials, SPECIAL_ROW),
        np.concatenate(tables),
        *_with_lists(np.ascontiguousarray(attributes, dtype=np.float64), lists or {}),
        np.zeros(len(terms)),
        factor_rows=np.array(factors, FACTOR_ROW),
        special_tables=np.array(special_tables, SPECIAL_TABLES),
    )
    return _on_networks(model, terms, directed, n_first_mode, networks)


def _on_networks(
    model: Model,
    terms: Sequence[Term],
    directed: bool,
    n_first_mode: int,
    networks: np.ndarray | None,
) -> Model:
    """Fill in what differs by network: the weights, and the statistics where there is no tie."""
    of_node = np.zeros(len(model.attributes), np.int32) if networks is None else networks
    sizes = np.bincount(of_node)
    modes = 1.0 * sizes, 1.0 * np.bincount(of_node[:n_first_mode], minlength=len(sizes))
    weights, empty = np.ones((2, len(sizes), len(terms)))
    for index, term in enumerate(terms):
        weights[:, index] = 1.0 if term.weights is None else term.weights
        empty[:, index] = weights[:, index] * term.kind.when_empty(term.number, *modes, directed)
    model = model._replace(when_empty=empty.sum(axis=0))
    if networks is None:
        return model
    model = model._replace(networks=networks.astype(np.int32), sizes=sizes, each_when_empty=empty)
    layers = np.array([term.layer for term in terms], np.int64)
    is_plain = (weights == 1).all() and (layers == SAMPLED).all()
    return model if is_plain else model._replace(weights=weights, layers=layers)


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


def _weights(row: Pairs | Ties, as_arcs: bool = False) -> np.ndarray:
    """By a neighbour's direction bits, then by family. `as_arcs` go from one mode to the other."""
    weights, bits = np.zeros((16, 5)), np.arange(16)
    if isinstance(row, Ties):
        for part, from_i, from_j in _TRIANGLE_PARTS[row.kind]:
            needed = from_i << 2 | from_j
            weights[:, part] += bits & needed == needed
        return weights
    # A tie's first-mode end has neighbours of the second mode, and so on.
    to_second, from_first = (row.paths * bool(row.modes & mode) for mode in (IN, OUT))
    own = (to_second, row.senders, from_first, row.receivers)
    own = (0, to_second, 0, from_first) if as_arcs else own
    weights[:, :OWN] = own * (bits[:, None] & [IN << 2, OUT << 2, OUT, IN] > 0)
    return weights
