"""How a term is written down: a name, its documentation, and rows of the kernels' forms."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ergm_kernels.model import ALWAYS, BOTH, FACTORED, IN, ONE, OUT, SAMPLED

DIRECTED, UNDIRECTED, BIPARTITE = "directed", "undirected", "bipartite"
ANY_NETWORK = (DIRECTED, UNDIRECTED, BIPARTITE)
ONE_MODE = (DIRECTED, UNDIRECTED)
NO_DIRECTION = (UNDIRECTED, BIPARTITE)
# Kinds of attribute. A covariate is of pairs of nodes.
BINARY, CATEGORICAL, CONTINUOUS, SET, COVARIATE = (
    "binary",
    "categorical",
    "continuous",
    "set",
    "covariate",
)
# Kinds of number in a term's brackets. Steps are given λ = exp(decay) for a decay.
LAMBDA, DECAY, EXPONENT, COUNT, RANGE = "λ", "decay", "exponent", "k", "from, to"
Number = Any  # a float, or the two ends of a range
Count = Any  # a number, or an array with one for each network
# How a term on a whole category becomes several, each on one or two of its levels.
EACH_LEVEL, LEVELS_BUT_FIRST, CELLS_BUT_FIRST = "each level", "levels but first", "cells but first"
EACH_DISTANCE, NODES_BUT_FIRST = "each distance", "nodes but first"

# What a count's rise from k to k + 1 adds to the statistic, given k and the term's number.
Step = Callable[[np.ndarray, Number], np.ndarray]


@dataclass(frozen=True)
class Dyad:
    """A sum over ties, or mutual pairs, of an operation on the term's attributes."""

    op: int
    mutual_only: bool = False
    reads: tuple[int, ...] = ()  # which of the term's attributes; by default all, in order
    factors: tuple["Dyad", ...] = ()  # of a FACTORED row
    # Only a factor has a number or a table.
    number: float = 0.0
    table: np.ndarray | None = field(default=None, compare=False)


@dataclass(frozen=True)
class Degree:
    """A sum over nodes of a function of the out-degree, or of the in-degree `at_receiver`.

    An undirected tie needs a row for each end. Of two modes, the first sends.
    """

    step: Step
    at_receiver: bool
    gate: int = ALWAYS


@dataclass(frozen=True)
class Pairs:
    """A sum over pairs of a function of their shared partners, weighted by kind of partner."""

    step: Step
    paths: float = 0.0  # i→k→j, over ordered pairs; undirected, any partner of an unordered pair
    senders: float = 0.0  # k→i and k→j, over unordered pairs
    receivers: float = 0.0  # i→k and j→k, over unordered pairs
    modes: int = BOTH  # OUT or IN: only pairs of the first mode, or of the second


@dataclass(frozen=True)
class Ties:
    """A sum over ties i→j of a function of their partners k, of the kind "T", "C", "D" or "U"."""

    step: Step
    kind: str
    directed_only: bool = False


@dataclass(frozen=True)
class Special:
    """A row that a kernel of `ergm_kernels.counting.special` computes."""

    kind: int
    modes: int = BOTH
    op: int = ONE
    # The row's number, from the term's and whether ties are directed; by default the term's.
    number: Callable[[float, bool], float] | None = None
    step: Step | None = None  # for the kernels that look up a table, in place of a number
    reads: tuple[int, ...] = ()


@dataclass(frozen=True)
class Filtered:
    """A row that sees only the ties on which the product `only` is not 0."""

    row: Degree | Pairs | Ties
    only: Dyad
    two_mode: bool  # those ties all run from one set of nodes to another


Row = Dyad | Degree | Pairs | Ties | Special | Filtered


@dataclass(frozen=True)
class TermKind:
    name: str
    meaning: str
    formula: str
    rows: tuple[Row, ...]
    statnet: str = ""
    networks: tuple[str, ...] = (DIRECTED,)
    attributes: tuple[str, ...] = ()  # the kind of each attribute that it reads
    number: str | None = None
    aliases: tuple[str, ...] = ()
    counts_isolates: int = 0  # of these modes, if it does; with a count or range, only from 0
    nonnegative: bool = True  # so that a statistic of zero is at its limit
    main_effects: tuple[str, ...] = ()  # terms without which this one is hard to read
    family: str = ""  # shared by the terms that say the like for other kinds of network
    per_level: str | None = None
    needs_loops: bool = False
    undirected_rows: tuple[Row, ...] = ()  # in place of `rows`
    # With k = 0, the statistic of the empty graph, from its nodes, first mode and direction.
    count_if_empty: Callable[[Count, Count, bool], Count] | None = None
    arguments: str = ""  # as the manual shows them, for a term whose rows are made from them

    @property
    def stem(self) -> str:
        """The term's name, less that of any variant."""
        return re.split(r"\.(?=\D)", self.name)[0]

    @property
    def variant(self) -> str:
        return self.name[len(self.stem) + 1 :]

    def rows_for(self, directed: bool) -> tuple[Row, ...]:
        rows = (not directed and self.undirected_rows) or self.rows
        return tuple(r for r in rows if directed or not (isinstance(r, Ties) and r.directed_only))

    def when_empty(
        self, number: Number, n_nodes: Count, n_first_mode: Count, directed: bool
    ) -> Count:
        """The statistic of the network with no ties."""
        if self.number in (COUNT, RANGE) and np.min(number) != 0:
            return 0
        if self.count_if_empty:
            return self.count_if_empty(n_nodes, n_first_mode, directed)
        isolates = {0: 0, OUT: n_first_mode, IN: n_nodes - n_first_mode, BOTH: n_nodes}
        return isolates[self.counts_isolates]


@dataclass(frozen=True)
class Term:
    kind: TermKind
    number: Number = 2.0
    columns: tuple[int, ...] = ()  # of the attribute matrix
    weights: np.ndarray | None = None  # by network
    layer: int = SAMPLED


def product(*rows: Dyad) -> Dyad:
    return Dyad(FACTORED, factors=tuple(one for row in rows for one in row.factors or (row,)))


def shifted(row: Dyad, by: int, n_attributes: int) -> Dyad:
    """The row of a term with so many attributes, once they come after `by` others."""
    reads = tuple(by + k for k in row.reads or range(n_attributes))
    factors = tuple(shifted(one, by, n_attributes) for one in row.factors)
    return replace(row, reads=reads, factors=factors)


def step_of(values: Callable[[np.ndarray], np.ndarray]) -> Step:
    """The step of any function of a count."""
    return lambda k, _: values(k + 1) - values(k)


def alternating(k: np.ndarray, lam: float) -> np.ndarray:
    """The step of f(k) = λ (1 − rᵏ), with r = 1 − 1/λ."""
    ratio = 1 - 1 / lam
    # Far below the rounding error of any statistic; cutting it off keeps the table short.
    matters = k <= np.log(1e-24) / np.log(ratio) if 0 < ratio < 1 else True
    return np.power(ratio, k, out=np.zeros(np.shape(k)), where=matters)


def alternating_star(d: np.ndarray, lam: float) -> np.ndarray:
    """The step of h(d) = λ² (rᵈ − 1 + d/λ)."""
    return lam * (1 - alternating(d, lam))


def constant(value: float) -> Step:
    return lambda k, _: np.full(len(k), float(value))


def stars(k: np.ndarray, size: float) -> np.ndarray:
    """The step of the binomial coefficient C(k, size), which is C(k, size − 1)."""
    step = np.full(len(k), float(size > 0))
    for taken in range(int(size) - 1):
        step = np.minimum(step, 1e290)  # only at degrees that no chain reaches
        step *= np.maximum(k - taken, 0) / (taken + 1)
    return step.round()


def stars_of(size: int, weight: float = 1.0) -> Step:
    return lambda k, _: weight * stars(k, size)


def exactly(k: np.ndarray, count: float) -> np.ndarray:
    """The step of [k = count]."""
    return 1.0 * (k + 1 == count) - (k == count)


def within(k: np.ndarray, ends: tuple[float, float]) -> np.ndarray:
    """The step of [from ≤ k < to]."""
    return 1.0 * (k + 1 == ends[0]) - (k + 1 == ends[1])


def leaves_zero(k: np.ndarray, _: float) -> np.ndarray:
    return exactly(k, 0)


def at_both_ends(step: Step, gate: int = ALWAYS) -> tuple[Degree, Degree]:
    return Degree(step, False, gate), Degree(step, True, gate)
