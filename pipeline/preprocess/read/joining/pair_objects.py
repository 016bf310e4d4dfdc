"""Pairs that Python gives as an array, a DataFrame or a graph."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pipeline.config.network import Given, NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.network import Network
from pipeline.preprocess.read.formats.objects import is_graph, is_matrix, rows_of
from pipeline.preprocess.read.formats.sparse import from_sparse
from pipeline.preprocess.read.ids import as_ids
from pipeline.preprocess.read.records import EdgeTable

_USE_LABELS = "give a DataFrame with the ids as its index and its columns"


def rows_of_given(
    given: Given, network: Network, settings: NetworkSettings, valued: bool
) -> EdgeTable:
    """Any warning about the order of an array's rows joins the network's."""
    if isinstance(given.data, EdgeTable):  # one network's rows of a long file
        return given.data
    data, name, modes = given.data, given.name, _modes(network)
    shape = len(modes[0]), len(modes[-1])
    if isinstance(data, pd.Series) and data.index.nlevels == 2:
        data = data.rename(data.name or "value").reset_index(allow_duplicates=True)
    elif isinstance(data, list | tuple | set):
        data = pd.DataFrame(list(data), columns=None if data else range(2))
        data = _numbers(data, name) if data.shape == shape else data
    elif isinstance(data, np.ndarray) and data.shape != shape and data.shape[1:] in ((2,), (3,)):
        data = pd.DataFrame(data)
    if isinstance(data, pd.DataFrame):
        is_bare = all(map(_counts_from_zero, data.axes))
        if data.shape[1] < 2 and _counts_from_zero(data.index):
            raise InputError(f"{name} has one column, but a pair needs two ids.")
        if is_bare and data.shape != shape and data.shape[1] <= 3:
            data = data.set_axis(["source", "target", "value"][: data.shape[1]], axis=1)
        elif is_bare and set(data.columns) != set(modes[-1]):
            data = _numbers(data, name)
        elif _labels_nodes(data, modes):
            return _labelled_matrix(data, name, settings)
    if is_matrix(data):
        if data.shape != shape:
            raise InputError(
                f"{name} has the shape {data.shape}, but a matrix on this network has {shape}."
            )
        ids = _ids_in_order(name, network, modes)
        return replace(from_sparse(data, settings, name, 0), ids=ids, unlabelled=False)
    if not (is_graph(data) or isinstance(data, pd.DataFrame)):
        raise InputError(
            f"{name} must be a path, an array, a DataFrame, a graph or a list of pairs, not "
            f"{type(data).__name__}."
        )
    rows = rows_of(data, settings, valued)
    return replace(rows, places=replace(rows.places, name=name))


def is_for_each(data: Any) -> bool:
    """Whether these are the pairs of each of several networks, and not pairs or a matrix's rows."""

    def holds_pairs(item: Any) -> bool:
        if isinstance(item, list | set):
            return all(isinstance(pair, list | tuple) for pair in item)
        if is_matrix(item) or isinstance(item, pd.DataFrame):
            return bool(item.ndim == 2)
        return is_graph(item) or isinstance(item, str | os.PathLike | None)

    is_list = isinstance(data, list | tuple) and len(data) > 0
    return isinstance(data, Mapping) or (is_list and all(map(holds_pairs, data)))


def _modes(network: Network) -> list[list[Any]]:
    """The ids of each mode, with those of any hubs that were removed."""
    parts = np.split(network.ids, [network.n_first_mode] * bool(network.n_first_mode))
    return [[*ids.tolist(), *gone] for ids, gone in zip(parts, network.removed_ids, strict=False)]


def _counts_from_zero(labels: pd.Index) -> bool:
    """Whether these are the labels that pandas gives for want of any."""
    return isinstance(labels, pd.RangeIndex) and labels.equals(pd.RangeIndex(len(labels)))


def _labels_nodes(frame: pd.DataFrame, modes: list[list[Any]]) -> bool:
    """Whether most columns are named after nodes, as those of a list of pairs are not."""
    named = np.isin(frame.columns.astype(str), list(map(str, modes[-1])))
    return 2 * named.sum() > len(named) and not (len(named) <= 3 < len(modes[-1]))


def _labelled_matrix(frame: pd.DataFrame, name: str, settings: NetworkSettings) -> EdgeTable:
    rows, columns = (as_ids(labels.tolist()) for labels in frame.axes)
    if not (frame.index.is_unique and frame.columns.is_unique):
        raise InputError(f"{name} is a matrix, but its labels repeat.")
    if not settings.bipartite:
        places = pd.Index(columns.astype(str)).get_indexer(rows.astype(str))
        if len(rows) != len(columns) or (places < 0).any():
            raise InputError(
                f"{name} has nodes as its columns, but not the same nodes as its index. If a "
                "column holds the ids, make it the index with set_index()."
            )
        frame = frame.iloc[:, places]
    ids = as_ids([*rows, *columns]) if settings.bipartite else rows
    cells = from_sparse(_numbers(frame, name), settings, name, 0)
    return replace(cells, ids=ids, unlabelled=False)


def _numbers(frame: pd.DataFrame, name: str) -> np.ndarray:
    try:
        return frame.to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{name} is a matrix, but not all its cells are numbers.") from None


def _ids_in_order(name: str, network: Network, modes: list[list[Any]]) -> np.ndarray:
    """The ids that the rows of an array stand for, and with two modes those of its columns."""
    lists = {"the network's own nodes": network.declared_ids, "the node table": network.table_ids}
    orders = {title: order for title, ids in lists.items() if (order := _by_mode(ids, modes))}
    if network.ids.dtype != object:
        orders["the sorted ids"] = [node for mode in modes for node in sorted(mode)]
    if not orders:
        raise InputError(
            f"{name} has no labels, and an edge list gives its nodes no order. Give a table of "
            f"the nodes in the order of the array, or {_USE_LABELS}."
        )
    (title, order), *others = orders.items()
    if differing := [other for other, ids in others if ids != order]:
        network.warnings.append(
            f"{name} has no labels, so its rows were taken in the order of {title}, which is not "
            f"that of {differing[0]}. To be sure, {_USE_LABELS}."
        )
    return np.array(order, network.ids.dtype)


def _by_mode(ids: np.ndarray | None, modes: list[list[Any]]) -> list[Any]:
    """Put the nodes of each mode in the order of these ids. Give nothing if one is lacking."""
    listed, first = [] if ids is None else ids.tolist(), len(modes[0])
    # Two modes may share their ids, and then stand one after the other.
    lists = [listed[:first], listed[first:]] if set(listed[:first]) == set(modes[0]) else []
    order = []
    for own, mode in zip(lists or [listed] * 2, map(set, modes), strict=False):
        order += [node for node in dict.fromkeys(own) if node in mode]
    return order * (len(order) == sum(map(len, modes)))
