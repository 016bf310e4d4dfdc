"""Matrices that numpy or scipy holds or reads."""

import io
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.read.ids import check_declared_size
from pipeline.preprocess.read.layouts.matrix import from_cells
from pipeline.preprocess.read.records import UNOBSERVED, EdgeTable
from pipeline.preprocess.read.source import line_chunks, reading_as
from pipeline.preprocess.read.table import Places


def read_matrix_market(path: Path, settings: NetworkSettings) -> EdgeTable:
    from scipy.io import mminfo, mmread

    text = b"".join(line_chunks(path, settings.encoding)).lstrip()
    with reading_as("Matrix Market", path):
        rows, columns, entries, _, _, symmetry = mminfo(io.BytesIO(text))
        check_declared_size(max(rows, columns), path)
        if entries > 2 * len(text):
            raise ValueError(f"it declares {entries:,} entries, more than it holds")
        matrix = mmread(io.BytesIO(text))
    return from_sparse(matrix, settings, str(path), first_id=1, symmetric=symmetry == "symmetric")


def from_sparse(
    matrix: Any, settings: NetworkSettings, name: str, first_id: int, symmetric: bool = False
) -> EdgeTable:
    """An adjacency matrix, or with two modes an incidence matrix. A stored 0 is no tie."""
    from scipy.sparse import coo_array

    if len(matrix.shape) != 2 or matrix.dtype.kind not in "biuf":
        raise InputError(f"{name} must have two dimensions and hold real numbers.")
    rows, columns = matrix.shape
    check_declared_size(max(rows, columns), name)
    if rows != columns and not settings.bipartite:
        raise InputError(
            f"{name} has {rows:,} rows and {columns:,} columns. An adjacency matrix is square; "
            "for two modes, set network.bipartite = true."
        )
    if isinstance(matrix, np.ma.MaskedArray):
        matrix = np.ma.filled(matrix.astype(float), np.nan)
    entries = coo_array(matrix)
    tied = entries.data != 0
    if symmetric:
        tied &= entries.row >= entries.col
    values = entries.data[tied].astype(np.float64)
    values[np.isnan(values)] = UNOBSERVED
    ids = np.arange(rows) + first_id
    two_sets = settings.bipartite and not symmetric
    if two_sets:
        ids = np.concatenate([ids, np.arange(columns) + first_id])
    cells = np.column_stack([entries.row[tied], entries.col[tied]])
    edges = from_cells(Places(name), ids, cells, values, rows * two_sets)
    edges.notes.append(
        f"{name}: a {rows:,} × {columns:,} matrix, rows sending, numbered from {first_id}."
    )
    return replace(edges, directed=False if symmetric else edges.directed, unlabelled=True)
