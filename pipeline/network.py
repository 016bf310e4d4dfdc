"""A network as it was read: what the readers give and preprocessing takes."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Network:
    """Nodes are numbered from 0, those of the first mode first when there are two modes."""

    ids: np.ndarray  # (nodes,) the user's id of each node: int64, or str objects
    # (ties, 2) int32, sorted, no repeats. An undirected tie stands once, lower number first.
    arcs: np.ndarray
    # A row per node and a column per attribute that was asked for, under the name asked for.
    attributes: pd.DataFrame
    directed: bool = True
    n_first_mode: int = 0  # 0 for a one-mode network
    loops_dropped: int = 0
    repeats_dropped: int = 0
    notes: list[str] = field(default_factory=list)  # how the files were understood
    warnings: list[str] = field(default_factory=list)

    @property
    def n_nodes(self) -> int:
        return len(self.ids)
