"""How a term is written down: a name, its documentation, and rows of the kernels' three forms."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ergm_kernels.model import ALWAYS

DIRECTED, UNDIRECTED, BIPARTITE = "directed", "undirected", "bipartite"
ANY_NETWORK = (DIRECTED, UNDIRECTED, BIPARTITE)
BINARY, CATEGORICAL, CONTINUOUS = "binary", "categorical", "continuous"

# What a count's rise from k to k + 1 adds to the statistic, given (k, λ).
Step = Callable[[np.ndarray, float], np.ndarray]


@dataclass(frozen=True)
class Dyad:
    """A sum over ties, or mutual pairs, of an operation on the term's attribute."""

    op: int
    mutual_only: bool = False


@dataclass(frozen=True)
class Degree:
    """A sum over nodes of a function of the out-degree, or of the in-degree `at_receiver`."""

    step: Step
    at_receiver: bool
    gate: int = ALWAYS


@dataclass(frozen=True)
class Pairs:
    """A sum over pairs of a function of their shared partners, weighted by kind of partner."""

    step: Step
    paths: float = 0.0  # i→k→j, over ordered pairs
    senders: float = 0.0  # k→i and k→j, over unordered pairs
    receivers: float = 0.0  # i→k and j→k, over unordered pairs


@dataclass(frozen=True)
class Ties:
    """A sum over ties i→j of a function of their partners k, of the kind "T", "C", "D" or "U"."""

    step: Step
    kind: str


Row = Dyad | Degree | Pairs | Ties


@dataclass(frozen=True)
class TermKind:
    name: str
    meaning: str
    formula: str
    rows: tuple[Row, ...]
    statnet: str = ""
    networks: tuple[str, ...] = (DIRECTED,)
    attributes: tuple[str, ...] = ()  # the kind of each attribute that it reads
    has_lambda: bool = False
    aliases: tuple[str, ...] = ()
    per_node_when_empty: float = 0.0
    nonnegative: bool = True  # so that a statistic of zero is at its limit
    main_effects: tuple[str, ...] = ()  # terms without which this one is hard to read


@dataclass(frozen=True)
class Term:
    kind: TermKind
    lam: float = 2.0
    columns: tuple[int, ...] = ()  # of the attribute matrix


def alternating(k: np.ndarray, lam: float) -> np.ndarray:
    """The step of f(k) = λ (1 − rᵏ), with r = 1 − 1/λ."""
    power = (1 - 1 / lam) ** k
    # Far below the rounding error of any statistic; cutting it off keeps the table short.
    return np.where(power < 1e-24, 0.0, power)


def alternating_star(d: np.ndarray, lam: float) -> np.ndarray:
    """The step of h(d) = λ² (rᵈ − 1 + d/λ)."""
    return lam * (1 - alternating(d, lam))
