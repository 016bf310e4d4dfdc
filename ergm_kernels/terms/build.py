"""Turning named terms into the rows and tables that the kernels read."""

from collections.abc import Sequence

import numpy as np

from ergm_kernels.graph import IN, OUT
from ergm_kernels.model import (
    DEGREE_ROW,
    DYAD_ROW,
    OWN,
    PAIR_ROW,
    PATHS_FROM_I,
    PATHS_TO_J,
    RECEIVERS_WITH_I,
    SENDERS_WITH_J,
    TIE_ROW,
    Model,
)
from ergm_kernels.terms.forms import Degree, Dyad, Pairs, Term

# For each kind of triangle, the parts that a common neighbour k of i→j can play, as
# (part, i's direction to k, j's direction to k). In a family, k is one end of the tie that gains.
_TRIANGLE_PARTS = {
    "T": ((OWN, OUT, IN), (PATHS_TO_J, IN, IN), (PATHS_FROM_I, OUT, OUT)),
    "C": ((OWN, IN, OUT), (PATHS_TO_J, IN, OUT), (PATHS_FROM_I, IN, OUT)),
    "D": ((OWN, IN, IN), (SENDERS_WITH_J, OUT, OUT), (SENDERS_WITH_J, OUT, IN)),
    "U": ((OWN, OUT, OUT), (RECEIVERS_WITH_I, OUT, IN), (RECEIVERS_WITH_I, IN, IN)),
}


def build_model(terms: Sequence[Term], attributes: np.ndarray) -> Model:
    """`attributes` has a row for each node, even when it has no column."""
    counts = np.arange(len(attributes) + 1, dtype=np.float64)
    tables = [np.zeros(1)]

    def store(table: np.ndarray) -> tuple[int, int]:
        varying = np.flatnonzero(table != table[-1])
        first = sum(map(len, tables))
        tables.append(table[: varying[-1] + 2 if len(varying) else 1].copy())
        return first, first + len(tables[-1]) - 1

    dyads, degrees, pairs, ties = [], [], [], []
    for index, term in enumerate(terms):
        for row in term.kind.rows:
            if isinstance(row, Dyad):
                dyads.append(
                    (index, row.op, term.columns[0] if term.columns else 0, row.mutual_only)
                )
                continue
            step = row.step(counts, term.lam)
            if isinstance(row, Degree):
                degrees.append((index, row.at_receiver, row.gate, store(step)))
            elif isinstance(row, Pairs):
                weights = (row.paths, row.senders, row.paths, row.receivers)
                pairs.append((index, store(step), step.min(), step.max(), weights))
            else:
                places = store(step), store(np.r_[0.0, np.cumsum(step)])
                ties.append((index, *places, step.min(), step.max(), _triangle_weights(row.kind)))
    return Model(
        np.array(dyads, DYAD_ROW),
        np.array(degrees, DEGREE_ROW),
        np.array(pairs, PAIR_ROW),
        np.array(ties, TIE_ROW),
        np.concatenate(tables),
        np.ascontiguousarray(attributes, dtype=np.float64),
        np.array([term.kind.per_node_when_empty * len(attributes) for term in terms]),
    )


def _triangle_weights(kind: str) -> np.ndarray:
    weights, bits = np.zeros((16, 5)), np.arange(16)
    for part, from_i, from_j in _TRIANGLE_PARTS[kind]:
        needed = from_i << 2 | from_j
        weights[:, part] += bits & needed == needed
    return weights
