"""A network as it was read: what the readers give and preprocessing takes."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ergm_kernels.model import IN, OUT
from pipeline.config.network import NetworkSettings

if TYPE_CHECKING:  # workers import this module, and start sooner without pandas
    import pandas as pd


@dataclass(frozen=True)
class Stack:
    """Several networks side by side as one, which has a node for each person in each of them."""

    names: list[str]  # of the networks, or of the waves in order of time
    network_of: np.ndarray  # (nodes,) int32 places in `names`
    person_of: np.ndarray  # (nodes,) int32. Only in a series do several nodes share a person
    attributes: "pd.DataFrame"  # a row per network, in the form of a network's attributes
    # Of a series: the ties of one wave before, of two before and so on, in the form of `arcs`.
    # They join the nodes of the wave that follows them. A sample has none.
    earlier: tuple[np.ndarray, ...] = ()


@dataclass(frozen=True)
class Network:
    """Nodes are numbered from 0, those of the first mode first when there are two modes."""

    ids: np.ndarray  # (nodes,) the user's id of each node: int64, or str objects
    # (ties, 2) int32, sorted, no repeats. An undirected tie stands once, lower number first.
    arcs: np.ndarray
    # A row per node and a column per attribute that was asked for, under the name asked for:
    # float64 where every value is a number, else categories of text. Missing values are NaN.
    attributes: "pd.DataFrame"
    directed: bool = True
    n_first_mode: int = 0  # 0 for a one-mode network
    loops_dropped: int = 0
    repeats_dropped: int = 0
    notes: list[str] = field(default_factory=list)  # how the files were understood
    warnings: list[str] = field(default_factory=list)
    settings: NetworkSettings = field(default_factory=NetworkSettings)  # by which it was read
    # The ids that preprocessing took out, of the first mode and of the second.
    removed_ids: tuple[tuple[int | str, ...], tuple[int | str, ...]] = ((), ())
    # Pairs of which it is not known whether they are tied, in the form of `arcs` and none of them.
    unobserved: np.ndarray = field(default_factory=lambda: np.zeros((0, 2), np.int32))
    # Pairs that cannot be tied, in the same form.
    forbidden: np.ndarray = field(default_factory=lambda: np.zeros((0, 2), np.int32))
    # The sorted numbers of the nodes that did not answer. Their pairs are not listed.
    non_respondents: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int32))
    # The ids in the order of the file of ties, if that declares its nodes.
    declared_ids: np.ndarray | None = None
    table_ids: np.ndarray | None = None  # those of the node tables' rows
    # By attribute, the labels that Stata or SPSS gives to its codes.
    value_labels: dict[str, dict[str, str]] = field(default_factory=dict)
    level_orders: dict[str, list[str]] = field(default_factory=dict)  # of the ordered categories
    stack: Stack | None = None  # None for one network

    @property
    def n_nodes(self) -> int:
        return len(self.ids)

    def of_modes(self, modes: int) -> np.ndarray:
        """Mark the nodes of the first mode (OUT), of the second (IN) or of both."""
        return np.where(np.arange(self.n_nodes) < self.n_first_mode, OUT, IN) & modes > 0

    def lacks(self, column: str) -> np.ndarray:
        return self.attributes[column].isna().to_numpy(copy=True)

    @property
    def vertex_places(self) -> np.ndarray:
        """Each node's place from 0, in the order that the file of ties declares, and else by id."""
        if self.declared_ids is None:
            return np.arange(self.n_nodes)
        declared = {node: k for k, node in enumerate(self.declared_ids.tolist())}
        order = [declared.get(node, len(declared)) for node in self.ids.tolist()]
        in_second_mode = np.arange(self.n_nodes) >= self.n_first_mode
        return np.argsort(np.lexsort((np.array(order), in_second_mode)))


def in_slices(length: int, size: int = 1 << 18) -> Iterator[slice]:
    """Slices that cover a long array, so that numpy's temporaries stay small."""
    return (slice(start, start + size) for start in range(0, length, size))


def pair_keys(pairs: np.ndarray) -> np.ndarray:
    """One integer for each pair, which sorts as the pairs do."""
    return pairs[:, 0].astype(np.int64) << 32 | pairs[:, 1]


def distinct_keys(pairs: np.ndarray) -> np.ndarray:
    """Give the sorted keys, each once. `np.unique` would hash them, which takes far longer."""
    keys = np.sort(pair_keys(pairs))
    return keys[np.diff(keys, prepend=-1) != 0]
