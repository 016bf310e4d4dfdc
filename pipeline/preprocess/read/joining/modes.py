"""The two modes of a bipartite network.

A node is a mode and an id, since the modes may share ids. Ids here are positions in the list of
all ids, and the modes are 0 and 1.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.network import distinct_keys
from pipeline.preprocess.read.joining.match import RowIds
from pipeline.preprocess.read.records import EdgeTable, NodeFile
from pipeline.preprocess.read.table import fold
from pipeline.preprocess.read.values import MISSING, examples, is_word

_ORDERED_LEVELS = (["0", "1"], ["1", "2"], ["a", "b"], ["false", "true"])


@dataclass(frozen=True)
class _Ties:
    edges: EdgeTable
    codes: np.ndarray  # of edges.ids
    sides: tuple[np.ndarray, np.ndarray]  # the ids in the first column and in the second

    @property
    def share_ids(self) -> bool:
        return bool(np.isin(self.sides[0], self.sides[1]).any())


def find_modes(
    edges: EdgeTable,
    edge_codes: np.ndarray,
    files: list[NodeFile],
    rows: list[RowIds],
    row_codes: list[np.ndarray],
    settings: NetworkSettings,
) -> tuple[np.ndarray | None, list[np.ndarray]]:
    """Give the mode of each id of the ties' file, and of each row of each node file.

    The first is None where the column that an id stands in decides.
    """
    of_ids = None
    first, second = (edge_codes[edges.ids_in_column(side)] for side in (0, 1))
    if edges.n_first_mode:
        of_ids = (np.arange(len(edges.ids)) >= edges.n_first_mode).astype(np.int64)
        first, second = np.split(edge_codes, [edges.n_first_mode])
    ties = _Ties(edges, edge_codes, (first, second))
    stated: dict[int, np.ndarray] = {}
    for index, (file, codes) in enumerate(zip(files, row_codes, strict=True)):
        declared_already = rows[index].in_order and edges.n_first_mode
        if not declared_already and (found := _stated(file, codes, ties)) is not None:
            stated[index] = found[0]
            of_ids = found[1] if of_ids is None else of_ids
    if of_ids is None and edges.declared:
        of_ids = _by_orientation(ties)
    if of_ids is not None:
        ties = _Ties(edges, edge_codes, (edge_codes[of_ids == 0], edge_codes[of_ids == 1]))
    elif not stated and ties.share_ids:
        _check_columns_are_modes(edges, settings.lookalikes == "keep" or len(files) > 1)
    of_rows = []
    for index, (file, codes) in enumerate(zip(files, row_codes, strict=True)):
        if index in stated:
            of_rows.append(stated[index])
        elif rows[index].in_order and of_ids is not None:
            of_rows.append(of_ids)
        else:
            known = [(row_codes[i], modes) for i, modes in stated.items()]
            turn = index if len(files) == 2 else None
            of_rows.append(_inferred(file, rows[index], codes, _extended(ties, known), turn))
    return of_ids, of_rows


def _check_columns_are_modes(edges: EdgeTable, settled: bool) -> None:
    """An id in both columns is two nodes, unless the file writes its ties either way round."""
    sources, targets = edges.ends.T
    advice = "give the nodes' modes in a column named mode of the node table"
    forward, back = distinct_keys(edges.ends), distinct_keys(edges.ends[:, ::-1])
    if np.array_equal(forward, back) and not (sources == targets).any():
        raise InputError(f"{edges.places.name} lists every tie both ways, so {advice}.")
    shared = edges.ids[np.intersect1d(pd.unique(sources), pd.unique(targets), assume_unique=True)]
    problem = f"{edges.places.name}: an id in both columns ({examples(shared, 3)})"
    if not settled and any(map(is_word, map(str, shared))):
        raise InputError(
            f"{problem} could be one node or two. If it is one, {advice}. If it is a node of each "
            'mode, set network.lookalikes = "keep".'
        )
    edges.notes.append(f"{problem} was read as a node of each mode.")


def _extended(ties: _Ties, known: list[tuple[np.ndarray, np.ndarray]]) -> _Ties:
    """Add the isolates whose mode another file states."""
    first, second = (
        np.concatenate([ties.sides[side], *(codes[modes == side] for codes, modes in known)])
        for side in (0, 1)
    )
    return _Ties(ties.edges, ties.codes, (first, second))


def _stated(
    file: NodeFile, codes: np.ndarray, ties: _Ties
) -> tuple[np.ndarray, np.ndarray | None] | None:
    """The modes of a file's rows by its mode column, and of the ties' ids if each has just one."""
    if file.mode is None:
        return None
    cells = [fold(cell).removesuffix(".0") for cell in file.mode.to_pylist()]
    modes, levels = pd.factorize(np.array(cells, object), sort=True)
    if len(levels) == 1:
        return None
    problem = f"{file.places.name}: the mode column must have two values, not {examples(levels)}."
    if len(levels) == 2 and not MISSING.intersection(levels):
        names = list(ties.edges.column_names)
        fitting = [m for m in (modes, 1 - modes) if _covers(codes, m, ties)]
        oriented = ties.edges.n_first_mode or not ties.edges.declared
        if sorted(names) == levels.tolist():
            modes = modes if names[0] == levels[0] else 1 - modes
        elif levels.tolist() not in _ORDERED_LEVELS and oriented:
            if len(fitting) == 2:
                raise InputError(
                    f"{file.places.name}: cannot tell which of {examples(levels)} is the mode of "
                    "the ties' first column. Code the modes as 1 and 2."
                )
            modes = fitting[0] if fitting else modes
        if np.isin(codes[modes == 0], codes[modes == 1]).any():
            return modes, None
        of_ids = np.isin(ties.codes, codes[modes == 1]).astype(np.int64)
        # An id that the table lacks is reported later, as missing.
        listed = np.isin(ties.codes, codes)[ties.edges.ends].all(axis=1)
        ends = of_ids[ties.edges.ends]
        within = np.flatnonzero((ends[:, 0] == ends[:, 1]) & listed)
        if not len(within):
            return modes, of_ids
        pair = examples(ties.edges.ids[ties.edges.ends[within[0]]])
        problem = f"{ties.edges.places[within[0]]}: {pair} are tied but have the same mode."
    if file.mode_is_certain:
        raise InputError(f"{problem} If another column holds the mode, name it in network.mode.")
    return None


def _covers(codes: np.ndarray, modes: np.ndarray, ties: _Ties) -> bool:
    return all(np.isin(ties.sides[side], codes[modes == side]).all() for side in (0, 1))


def _by_orientation(ties: _Ties) -> np.ndarray:
    first, second = (np.isin(ties.codes, side) for side in ties.sides)
    if (first == second).any():
        raise InputError(
            f"{ties.edges.places.name} does not say which mode "
            f"{examples(ties.edges.ids[first == second])} belong to. Give each node an attribute "
            "named mode, or name the one that holds it in network.mode."
        )
    return second.astype(np.int64)


def _inferred(
    file: NodeFile, rows: RowIds, codes: np.ndarray, ties: _Ties, turn: int | None
) -> np.ndarray:
    """The modes of a file's rows, from the column of the ties that their ids stand in."""
    first, second = (np.isin(codes, side) for side in ties.sides)
    advice = "Add a column named mode, with 1 for the ties' first column and 2 for their second"
    if ties.share_ids:
        if rows.column_name in ties.edges.column_names:
            turn = ties.edges.column_names.index(rows.column_name)
        if turn is None:
            raise InputError(
                f"The two modes of {ties.edges.places.name} share ids, so the rows of "
                f"{file.places.name} could be of either. {advice}, or name it in network.mode."
            )
        return np.full(len(codes), turn)
    if not (first.any() and second.any()):
        return np.full(len(codes), int(second.any()))
    if not (first | second).all():
        untied = ~(first | second)
        raise InputError(
            f"{file.places[int(untied.argmax())]}: {examples(rows.ids[untied])} have no ties, so "
            f"their mode is unknown. {advice}, or name it in network.mode."
        )
    return second.astype(np.int64)
