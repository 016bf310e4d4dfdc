"""What the readers of ties and of nodes hand to `join`."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from pipeline.preprocess.read.table import Places


@dataclass(frozen=True)
class IdColumn:
    label: str  # as in "column 'id'"
    name: str  # the folded header
    ids: np.ndarray  # one per row: int64, or str objects
    certain: bool  # named by a key or by its header, not guessed from its position
    is_row_label: bool = False  # the unnamed column of R and pandas, which may just count rows


@dataclass(frozen=True)
class NodeFile:
    places: Places
    n_rows: int
    id_columns: list[IdColumn]  # those that could hold the id, the likeliest first
    attributes: dict[str, pa.ChunkedArray]  # text, under the names asked for
    names: list[str]  # of all its columns
    mode: pa.ChunkedArray | None = None
    mode_is_certain: bool = False


@dataclass(frozen=True)
class NodeTable:
    files: list[NodeFile]
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class EdgeTable:
    places: Places
    ids: np.ndarray  # int64, or str objects
    ends: np.ndarray  # (rows, 2) int32 positions in `ids`
    weights: np.ndarray | None = None
    left_out: np.ndarray | None = None  # as `ends`, the rows whose weight makes them no tie
    # A Pajek file, a matrix or a graph declares its nodes: `ids` is all of them, in its order.
    declared: bool = False
    other_ids: np.ndarray | None = None  # what else a node table may call the declared nodes
    n_first_mode: int = 0  # if the file says that its first so many nodes are a mode
    directed: bool | None = None  # if the file says
    doubtful_header: bool = False  # the first row may be no tie
    column_names: tuple[str, ...] = ()  # folded
    attributes: dict[str, pa.ChunkedArray] = field(default_factory=dict)  # of the declared nodes
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def place_of(self, node: int) -> str:
        """The first row in which the id at this position occurs."""
        found = self.ends.ravel() == node
        return self.places[int(found.argmax()) // 2] if found.any() else self.places.name

    def ids_in_column(self, column: int) -> np.ndarray:
        """Which of `ids` stand in this column, in any row."""
        found = np.zeros(len(self.ids), bool)
        found[self.ends[:, column]] = True
        if self.left_out is not None:
            found[self.left_out[:, column]] = True
        return found
