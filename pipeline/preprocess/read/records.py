"""What the readers of ties and of nodes hand to `join`."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from pipeline.preprocess.read.table import Places, Table, ValueLabels

# The weight of a row whose pair is not known to be tied or untied.
UNOBSERVED = float(np.finfo(np.float64).min)


@dataclass(frozen=True)
class IdColumn:
    label: str  # as in "column 'id'"
    name: str  # the folded header
    ids: np.ndarray  # one per row: int64, or str objects
    certain: bool  # named by a key or by its header, not guessed from its position
    is_row_label: bool = False  # the unnamed column of R and pandas, which may just count rows


@dataclass(frozen=True)
class Networks:
    """What the column `network.by` of a file says: the network that each row or id is in."""

    names: list[str]
    codes: np.ndarray  # into `names`; -1 for a network that `network.where` leaves out
    in_order: bool  # the order of the names is one that waves can have

    def take(self, rows: np.ndarray) -> "Networks":
        return replace(self, codes=self.codes[rows])

    def split(self) -> dict[str, np.ndarray]:
        """The rows of each network, in order."""
        order = np.argsort(self.codes, kind="stable")
        starts = np.searchsorted(self.codes[order], np.arange(len(self.names)))
        return dict(zip(self.names, np.split(order, starts)[1:], strict=True))


@dataclass(frozen=True)
class NodeFile:
    places: Places
    n_rows: int
    id_columns: list[IdColumn]  # those that could hold the id, the likeliest first
    attributes: dict[str, pa.ChunkedArray]  # text, under the names asked for
    names: list[str]  # of all its columns
    mode: pa.ChunkedArray | None = None
    mode_is_certain: bool = False
    value_labels: dict[str, ValueLabels] = field(default_factory=dict)  # as `attributes`
    level_orders: dict[str, list[str]] = field(default_factory=dict)  # likewise
    networks: Networks | None = None  # by row
    key: int | str = 0  # its place in network.nodes, or its name there

    def take(self, rows: np.ndarray) -> "NodeFile":
        return replace(
            self,
            places=self.places.take(rows),
            n_rows=len(rows),
            id_columns=[replace(column, ids=column.ids[rows]) for column in self.id_columns],
            attributes={name: cells.take(rows) for name, cells in self.attributes.items()},
            mode=self.mode and self.mode.take(rows),
            networks=None,
        )

    def first(self, rows: int) -> "NodeFile":
        attributes = {name: cells[:rows] for name, cells in self.attributes.items()}
        return replace(
            self, n_rows=rows, attributes=attributes, mode=self.mode and self.mode[:rows]
        )


@dataclass(frozen=True)
class NodeTable:
    files: list[NodeFile]
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class TieColumn:
    """What a file says of each tie besides its ends, such as its kind or its wave."""

    name: str  # without a header, the position from 1
    codes: np.ndarray  # one per row, into `levels`
    levels: list[str]
    value_labels: ValueLabels = field(default_factory=dict)
    is_weight: bool = False
    signs_only: bool = False  # it has too many numbers to keep, so they became 2, 0 and -1

    def present(self) -> list[str]:
        """The levels that some row has."""
        return [self.levels[code] for code in np.flatnonzero(np.bincount(self.codes))]


@dataclass(frozen=True)
class Respondents:
    """The rows of a survey, which are its table of nodes."""

    places: Places
    ids: np.ndarray
    answered: np.ndarray | bool = True  # False for a row that network.where did not choose
    networks: Networks | None = None  # by row


@dataclass(frozen=True)
class EdgeTable:
    places: Places
    ids: np.ndarray  # int64, or str objects
    ends: np.ndarray  # (rows, 2) int32 positions in `ids`
    weights: np.ndarray | None = None
    left_out: np.ndarray | None = None  # as `ends`, the rows that are no tie; -1 for no node
    unobserved: np.ndarray | None = None  # as `ends`, once the weights have been applied
    forbidden: np.ndarray | None = None  # likewise
    # A Pajek file, a matrix or a graph declares its nodes: `ids` is all of them, in its order.
    declared: bool = False
    unlabelled: bool = False  # a matrix whose `ids` only count its rows and columns
    other_ids: np.ndarray | None = None  # what else a node table may call the nodes
    n_first_mode: int = 0  # if the file says that its first so many nodes are a mode
    two_modes: bool = False  # the file says that its columns are modes
    directed: bool | None = None  # if the file says
    both_ways: np.ndarray | None = None  # the undirected rows, in a file that has arcs too
    of_all_pairs: bool = False  # a matrix or a table of dyads, whose values may be survey codes
    of_statnet: bool = False  # as a covariate, each of its ties counts 1
    relation: str | None = None  # the one that was chosen, if the file names its relations
    rows_chosen: bool = False  # the reader has applied network.where itself
    tie_columns: tuple[TieColumn, ...] = ()
    doubtful_header: bool = False  # the first row may be no tie
    column_names: tuple[str, ...] = ()  # folded
    unread: tuple[str, ...] = ()  # the names of the other columns of an edge list
    # Of the declared nodes, or of the respondents.
    attributes: dict[str, pa.ChunkedArray] = field(default_factory=dict)
    value_labels: dict[str, ValueLabels] = field(default_factory=dict)  # as `attributes`
    level_orders: dict[str, list[str]] = field(default_factory=dict)  # likewise
    respondents: Respondents | None = None
    networks: Networks | None = None  # by id, in a long file, where an id has a place in each
    about: dict[str, str] = field(default_factory=dict)  # the attributes of a graph itself
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def place_of(self, node: int) -> str:
        """The first row in which the id at this position occurs."""
        found = self.ends.ravel() == node
        return self.places[int(found.argmax()) // 2] if found.any() else self.places.name

    def ids_in_column(self, column: int) -> np.ndarray:
        """Which of `ids` stand in this column, in any row."""
        found = np.zeros(len(self.ids) + 1, bool)
        found[self.ends[:, column]] = True
        if self.left_out is not None:
            found[self.left_out[:, column]] = True
        return found[:-1]

    def only(self, kept: np.ndarray) -> "EdgeTable":
        """Leave out the other rows. Their nodes stay."""
        earlier = [] if self.left_out is None else [self.left_out]
        return replace(
            self,
            places=self.places.only(kept),
            ends=self.ends[kept],
            weights=None if self.weights is None else self.weights[kept],
            both_ways=None if self.both_ways is None else self.both_ways[kept],
            tie_columns=tuple(replace(c, codes=c.codes[kept]) for c in self.tie_columns),
            left_out=np.concatenate([*earlier, self.ends[~kept]]),
        )

    def without(self, gone: np.ndarray) -> "EdgeTable":
        """Drop these ids, which are no nodes, and leave out the rows that hold them."""
        rest = self.only(~gone[self.ends].any(axis=1))
        position = np.append(np.where(gone, -1, np.cumsum(~gone) - 1), -1).astype(np.int32)
        return replace(
            rest.with_marks(lambda pairs: position[pairs[~gone[pairs].any(axis=1)]]),
            ids=self.ids[~gone],
            other_ids=None if self.other_ids is None else self.other_ids[~gone],
            networks=self.networks and self.networks.take(~gone),
            ends=position[rest.ends],
            left_out=position[rest.left_out],
        )

    def without_column(self, column: TieColumn) -> "EdgeTable":
        """Set aside a column that has been understood."""
        return replace(
            self,
            tie_columns=tuple(other for other in self.tie_columns if other is not column),
            unread=tuple(name for name in self.unread if name != column.name),
        )

    def with_respondents(
        self, respondents: Respondents, table: Table, cells: dict[int, pa.ChunkedArray]
    ) -> "EdgeTable":
        """Make the cells of some columns of a survey its respondents' attributes."""
        return replace(
            self,
            respondents=respondents,
            attributes=self.attributes | {table.title(c): column for c, column in cells.items()},
            value_labels={table.title(c): labels for c, labels in table.value_labels.items()},
            level_orders={table.title(c): order for c, order in table.level_orders.items()},
        )

    def with_marks(self, change: Callable[[np.ndarray], np.ndarray]) -> "EdgeTable":
        """Apply one change to the unobserved pairs and to the forbidden ones."""
        unobserved, forbidden = (
            None if pairs is None else change(pairs) for pairs in (self.unobserved, self.forbidden)
        )
        return replace(self, unobserved=unobserved, forbidden=forbidden)
