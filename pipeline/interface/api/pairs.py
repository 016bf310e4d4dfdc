"""Pairs of the user's ids, as pairs of node numbers."""

from typing import Any

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.preprocess.model.problem import Ties


def as_index(pairs: Any) -> pd.MultiIndex:
    try:
        table = pairs if isinstance(pairs, pd.DataFrame) else pd.DataFrame(list(pairs) or None)
    except (TypeError, ValueError):
        table = pd.DataFrame()
    if {"source", "target"} <= set(table.columns):
        table = table[["source", "target"]]
    if table.shape[1] != 2:
        raise InputError(
            "Give the pairs as a list of (source, target) ids, or a DataFrame with those columns."
        )
    return pd.MultiIndex.from_frame(table, names=["source", "target"])


def numbered(pairs: pd.MultiIndex, ties: Ties) -> np.ndarray:
    ids, split = pd.Index(ties.ids.astype(str)), ties.n_first_mode
    ends = [pairs.get_level_values(k).astype(str) for k in range(2)]

    def numbers(first: pd.Index, second: pd.Index) -> np.ndarray:
        of_second = ids[split:].get_indexer(second)
        of_second = np.where(of_second < 0, -1, of_second + split)
        return np.c_[ids[: split or None].get_indexer(first), of_second].astype(np.int32)

    found = numbers(*ends)
    found = np.where((found < 0).any(axis=1, keepdims=True), numbers(*ends[::-1]), found)
    if (unknown := (found < 0).any(axis=1)).any():
        source, target = (end[unknown.argmax()] for end in ends)
        wanted = "a node of each mode" if split else "two nodes"
        raise InputError(f"{source} and {target} are not {wanted} of the fitted network.")
    return np.ascontiguousarray(found)
