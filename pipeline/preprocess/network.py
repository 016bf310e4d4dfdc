"""A network as it was read: what the readers give and preprocessing takes."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ergm_kernels.graphs.free_pairs import keys_of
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
    series: bool = False  # the networks are waves, and not a sample
    # By name, each network as it was read, less its ties and attributes. Covariates refer to it.
    as_read: dict[str, "Network"] = field(default_factory=dict)

    @property
    def noun(self) -> str:
        return "wave" if self.series else "network"

    def of_nodes(self, nodes: np.ndarray) -> "Stack":
        """Keep these nodes and the networks that they are in, but no earlier ties."""
        left, network_of = np.unique(self.network_of[nodes], return_inverse=True)
        return replace(
            self,
            names=[self.names[k] for k in left],
            network_of=network_of.astype(np.int32),
            person_of=np.unique(self.person_of[nodes], return_inverse=True)[1].astype(np.int32),
            attributes=self.attributes.iloc[left].reset_index(drop=True),
            earlier=(),
        )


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
    # Of a series, which must do without its files later: each covariate's pairs and their values.
    covariates: dict[str, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)

    @property
    def n_nodes(self) -> int:
        return len(self.ids)

    def of_modes(self, modes: int) -> np.ndarray:
        """Mark the nodes of the first mode (OUT), of the second (IN) or of both."""
        return np.where(np.arange(self.n_nodes) < self.n_first_mode, OUT, IN) & modes > 0

    def lacks(self, column: str) -> np.ndarray:
        return self.attributes[column].isna().to_numpy(copy=True)

    def counts(self) -> dict[str, int]:
        """Count the nodes, and of several networks also those and their people."""
        if (stack := self.stack) is None:
            return {"nodes": self.n_nodes}
        return {
            "nodes": self.n_nodes,
            "networks": len(stack.names),
            "series": stack.series,
            "people": int(stack.person_of.max()) + 1,
        }

    def name_of(self, node: int | np.integer) -> str:
        """A node as a message names it."""
        return f"{self.ids[node]}{self.where_is(node)}"

    def where_is(self, node: int | np.integer) -> str:
        """Of several networks, the words after a node's id that say which it is in."""
        stack = self.stack
        return f" (in {stack.noun} {stack.names[stack.network_of[node]]})" if stack else ""

    @cached_property
    def vertex_places(self) -> np.ndarray:
        """Each node's place from 0, in the order that the file of ties declares, and else by id."""
        parts, network_of = [self], np.zeros(self.n_nodes, int)
        if self.stack and self.stack.as_read:
            parts = [self.stack.as_read[name] for name in self.stack.names]
            network_of = self.stack.network_of
        declared = [
            {} if p.declared_ids is None else {i: k for k, i in enumerate(p.declared_ids.tolist())}
            for p in parts
        ]
        if not any(declared):
            return np.arange(self.n_nodes)
        nodes = zip(network_of.tolist(), self.ids.tolist(), strict=True)
        order = [declared[k].get(node, self.n_nodes + len(declared[k])) for k, node in nodes]
        in_second_mode = np.arange(self.n_nodes) >= self.n_first_mode
        return np.argsort(np.lexsort((np.array(order), network_of, in_second_mode)))

    def only(self, kept: np.ndarray) -> "Network":
        """Drop the nodes that are not marked, with their ties."""
        # Renumbering keeps the nodes' order, so the arcs stay sorted.
        numbers = np.where(kept, np.cumsum(kept) - 1, -1).astype(np.int32)
        in_first = np.arange(self.n_nodes) < (self.n_first_mode or self.n_nodes)
        (first, second), silent = self.removed_ids, numbers[self.non_respondents]
        if stack := self.stack:
            earlier = tuple(renumbered(ties, numbers) for ties in stack.earlier)
            stack = replace(stack.of_nodes(kept), earlier=earlier)
        return replace(
            self,
            ids=self.ids[kept],
            arcs=renumbered(self.arcs, numbers),
            unobserved=renumbered(self.unobserved, numbers),
            forbidden=renumbered(self.forbidden, numbers),
            non_respondents=silent[silent >= 0],
            attributes=self.attributes[kept].reset_index(drop=True),
            n_first_mode=int(np.count_nonzero(kept[: self.n_first_mode])),
            removed_ids=(
                (*first, *self.ids[~kept & in_first].tolist()),
                (*second, *self.ids[~kept & ~in_first].tolist()),
            ),
            stack=stack,
            covariates={
                key: (renumbered(pairs, numbers), values[kept[pairs].all(axis=1)])
                for key, (pairs, values) in self.covariates.items()
            },
        )


def renumbered(pairs: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """The pairs under new numbers, less those with a node whose number is -1."""
    result, filled = np.empty_like(pairs), 0
    for part in in_slices(len(pairs)):
        ends = numbers.take(pairs[part], mode="clip")
        kept = ends.compress((ends[:, 0] | ends[:, 1]) >= 0, axis=0)
        result[filled : filled + len(kept)] = kept
        filled += len(kept)
    return result[:filled]


def in_slices(length: int, size: int = 1 << 18) -> Iterator[slice]:
    """Slices that cover a long array, so that numpy's temporaries stay small."""
    return (slice(start, start + size) for start in range(0, length, size))


def distinct_keys(pairs: np.ndarray) -> np.ndarray:
    """Give the sorted keys, each once. `np.unique` would hash them, which takes far longer."""
    keys = np.sort(keys_of(pairs))
    return keys[np.diff(keys, prepend=-1) != 0]
