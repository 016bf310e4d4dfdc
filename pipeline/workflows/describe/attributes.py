"""Which node attributes to describe, and a summary of each."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from pipeline.preprocess.network import Network
from pipeline.preprocess.read import EdgeTable, NodeTable, Several
from pipeline.preprocess.read.table import fold
from pipeline.preprocess.read.values import spell

_LEVELS_SHOWN = 10


def all_columns(edges: EdgeTable | Several, nodes: NodeTable | None) -> list[str]:
    """Every named column that is not an id."""
    names = []
    for file in nodes.files if nodes else []:
        # A name such as school_id suggests an id, but then its values would not repeat so.
        ids = {
            c.name for c in file.id_columns if c.certain or 2 * len(pd.unique(c.ids)) > len(c.ids)
        }
        names += [
            name for name in file.names if fold(name) not in ids and file.names.count(name) == 1
        ]
    first = next(iter(edges.ties.values())) if isinstance(edges, Several) else edges
    return [name for name in dict.fromkeys([*names, *first.attributes]) if name.strip()]


def summarise_attributes(network: Network, categorical: Collection[str]) -> dict[str, Any]:
    """Numbers are described as numbers, unless their column is among the `categorical`."""
    return {
        name: _summary(values, network.n_first_mode, name in categorical)
        for name, values in network.attributes.items()
    }


def _summary(values: pd.Series, n_first_mode: int, categorical: bool) -> dict[str, Any]:
    absent = values.isna().to_numpy()
    # An attribute of one mode is not missing on the other.
    modes = [mode for mode in np.split(absent, [n_first_mode]) if not mode.all()] or [absent]
    counts = values.value_counts(sort=False).sort_index()
    counts = counts[counts > 0].sort_values(ascending=False, kind="stable")
    found: dict[str, Any] = {"missing": sum(int(m.sum()) for m in modes), "distinct": len(counts)}
    numbers = values.dtype.kind == "f" and not categorical
    if numbers and len(finite := values[np.isfinite(values)]):
        found |= {"min": finite.min(), "median": finite.median(), "max": finite.max()}
        found |= {"mean": finite.mean(), "sd": finite.std()}
    if not numbers or 0 < len(counts) <= _LEVELS_SHOWN:
        found["commonest"] = {spell(v): int(n) for v, n in counts.head(_LEVELS_SHOWN).items()}
    return found
