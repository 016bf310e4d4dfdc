"""Pairs of the user's ids, as pairs of node numbers."""

from typing import Any

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.preprocess.model.problem import Ties
from pipeline.preprocess.read.values import examples


def as_index(pairs: Any, ties: Ties) -> pd.MultiIndex:
    names = ["network"] * bool(len(ties.network_names)) + ["source", "target"]
    try:
        table = pairs if isinstance(pairs, pd.DataFrame) else pd.DataFrame(list(pairs) or None)
    except (TypeError, ValueError):
        table = pd.DataFrame()
    if set(names) <= set(table.columns):
        table = table[names]
    if table.shape[1] != len(names):
        raise InputError(
            f"Give the pairs as a list of ({', '.join(names)}) ids, or a DataFrame with those "
            "columns."
        )
    if {"source", "target"} <= set(table.columns):  # the network's column may have any name
        table = table[[*table.columns.drop(["source", "target"]), "source", "target"]]
    return pd.MultiIndex.from_frame(table, names=names)


def numbered(pairs: pd.MultiIndex, ties: Ties) -> np.ndarray:
    *named, sources, targets = (pairs.get_level_values(k).astype(str) for k in range(pairs.nlevels))
    networks, of_nodes = np.zeros(len(pairs), int), np.zeros(len(ties.ids), int)
    if named:
        networks, of_nodes = pd.Index(ties.network_names).get_indexer(named[0]), ties.network_of
        if (networks < 0).any():
            raise InputError(
                f"The fit has no network {named[0][networks.argmin()]!r}. It models "
                f"{examples(ties.network_names, 12)}."
            )
    ids, split = pd.MultiIndex.from_arrays([of_nodes, ties.ids.astype(str)]), ties.n_first_mode

    def numbers(*ends: pd.Index) -> np.ndarray:
        first, second = (pd.MultiIndex.from_arrays([networks, end]) for end in ends)
        of_second = ids[split:].get_indexer(second)
        of_second = np.where(of_second < 0, -1, of_second + split)
        return np.c_[ids[: split or None].get_indexer(first), of_second].astype(np.int32)

    found = numbers(sources, targets)
    found = np.where((found < 0).any(axis=1, keepdims=True), numbers(targets, sources), found)
    if (unknown := (found < 0).any(axis=1)).any():
        row, wanted = unknown.argmax(), "a node of each mode" if split else "two nodes"
        network = f"network {named[0][row]}" if named else "the fitted network"
        raise InputError(f"{sources[row]} and {targets[row]} are not {wanted} of {network}.")
    return np.ascontiguousarray(found)
