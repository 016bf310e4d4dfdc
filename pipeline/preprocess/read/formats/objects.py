"""Ties in a file or in one of Python's objects."""

from typing import Any

import numpy as np

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.read.formats import graphs, sparse
from pipeline.preprocess.read.formats.detect import Source, read_rows
from pipeline.preprocess.read.records import EdgeTable


def rows_of(obj: Any, settings: NetworkSettings, valued: bool = False) -> EdgeTable:
    if isinstance(obj, Source):
        return read_rows(obj, settings, valued)
    if _is_of(obj, "networkx", "is_directed"):
        return graphs.from_networkx(obj, settings, "The graph", numbered=False)
    if _is_of(obj, "igraph", "get_edgelist"):
        return graphs.from_igraph(obj, settings)
    if is_matrix(obj):
        return sparse.from_sparse(obj, settings, "The matrix", first_id=0)
    raise InputError(
        "The network must be a path, a pandas edge list, a networkx or igraph graph, a matrix, or "
        f"a list or dict of these, not {type(obj).__name__}."
    )


def is_matrix(obj: Any) -> bool:
    return isinstance(obj, np.ndarray) or hasattr(type(obj), "tocoo")


def is_graph(obj: Any) -> bool:
    return _is_of(obj, "networkx", "is_directed") or _is_of(obj, "igraph", "get_edgelist")


def _is_of(obj: Any, library: str, method: str) -> bool:
    """Tell by the class's modules, so that no library is imported just to ask."""
    libraries = {cls.__module__.partition(".")[0] for cls in type(obj).__mro__}
    return library in libraries and hasattr(obj, method)
