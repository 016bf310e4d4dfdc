"""Files of pairs of a network's nodes: a sparse covariate, or the unobserved pairs."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.network import Network
from pipeline.preprocess.read.formats.detect import read_rows
from pipeline.preprocess.read.ids import unify, whole_number
from pipeline.preprocess.read.layouts.edge_list import settle_header
from pipeline.preprocess.read.meaning.direction import apply_direction
from pipeline.preprocess.read.meaning.no_alter import drop_gaps, settle_nobody
from pipeline.preprocess.read.meaning.relations import report_unused, select_rows
from pipeline.preprocess.read.meaning.yes_no_column import read_tie_column
from pipeline.preprocess.read.records import UNOBSERVED, EdgeTable
from pipeline.preprocess.read.table import Places
from pipeline.preprocess.read.values import examples, numbers_among

# What says which ties to take from the file of ties, and what says how that file is laid out.
_CHOICES: dict[str, Any] = {"relation": None, "where": {}, "weight": None, "min_weight": None}
_LAYOUT: dict[str, Any] = dict.fromkeys(["source", "target", "layout"])
_LAYOUT |= {"unobserved_codes": [], "no_tie_codes": []}
_REMOVED, _UNKNOWN = -1, -2
_KEY = "\0"


def read_covariate(
    name: str, network: Network, settings: NetworkSettings
) -> tuple[np.ndarray, np.ndarray]:
    """As `read_pair_values`, for one of `settings.covariates`."""
    covariate = settings.covariates[name]
    if (path := covariate.file or settings.edges) is None:
        raise InputError(
            f"network.covariates: {name} needs a file, since the ties do not come from one."
        )
    choices = {key: getattr(covariate, key) for key in ("relation", "where", "weight")}
    if path == settings.edges and settings.relation is not None and not covariate.chooses:
        choices["relation"] = name
    try:
        return read_pair_values(path, network, settings, **choices)
    except InputError as error:
        # These keys are the covariate's own.
        problem = re.sub(r"network\.(relation|where|weight)\b", rf"{_KEY}.\1", str(error))
        raise InputError(problem.replace(_KEY, f"network.covariates.{name}")) from None


def read_pair_values(
    path: Path, network: Network, settings: NetworkSettings, **choices: Any
) -> tuple[np.ndarray, np.ndarray]:
    """The pairs, (k, 2) int32 and sorted like the network's arcs, and the value of each.

    Pairs with a node that preprocessing removed are left out. An unknown id is an error.
    """
    chooses = any(choice not in (None, {}) for choice in choices.values())
    of_ties = chooses and path == settings.edges
    settings = settings.model_copy(update=_CHOICES | choices | ({} if of_ties else _LAYOUT))
    rows = _rows(Path(path), network, settings, valued=not of_ties and not choices.get("relation"))
    weights = rows.weights
    if weights is None and not (chooses or rows.declared or rows.respondents):
        raise InputError(
            f"{path} needs a column of values: the only other column, or one named value."
        )
    weights = np.ones(len(rows.ends)) if weights is None else weights
    weights = np.where(np.isin(weights, numbers_among(settings.no_tie_codes)), 0, weights)
    unknown = np.isin(weights, [UNOBSERVED, *numbers_among(settings.unobserved_codes)])
    pairs, kept = _between_nodes(rows, network, settings)
    if len(odd := kept[(unknown | ~np.isfinite(weights))[kept]]):
        raise InputError(f"{rows.places[odd[0]]}: the value is not a finite number.")
    kept = kept[np.lexsort(pairs[kept].T[::-1])]
    pairs, values = pairs[kept], weights[kept]
    repeated = np.append(False, (pairs[1:] == pairs[:-1]).all(axis=1))[: len(pairs)]
    if len(clash := np.flatnonzero(repeated & (values != np.roll(values, 1)))):
        at = clash[0]
        raise InputError(
            f"{rows.places[kept[at]]}: the pair {examples(network.ids[pairs[at]])} has the value "
            f"{values[at]:g}, but {values[at - 1]:g} in {rows.places[kept[at - 1]]}."
        )
    return pairs[~repeated], values[~repeated]


def read_pairs(
    path: Path, network: Network, settings: NetworkSettings
) -> tuple[np.ndarray, Places]:
    """The pairs that a list holds or a matrix marks, in the file's order, and where each is."""
    settings = settings.model_copy(update=_CHOICES | _LAYOUT)
    rows = _rows(path, network, settings, valued=False)
    if rows.weights is not None:
        rows = rows.only(rows.weights != 0)
    pairs, kept = _between_nodes(rows, network, settings)
    return pairs[kept], rows.places.only(np.isin(np.arange(len(pairs)), kept))


def _rows(path: Path, network: Network, settings: NetworkSettings, valued: bool) -> EdgeTable:
    rows = select_rows(read_rows(path, settings, valued), settings)
    if rows.weights is None or settings.relation is not None:
        rows = read_tie_column(rows, settings)
    report_unused(rows, settings)
    rows = settle_header(drop_gaps(rows, settings), [network.ids])
    return apply_direction(settle_nobody(rows, [network.ids]), settings)


def _between_nodes(
    rows: EdgeTable, network: Network, settings: NetworkSettings
) -> tuple[np.ndarray, np.ndarray]:
    """The node numbers in each row, in the form of arcs, and the rows that count."""
    pairs = _node_numbers(rows, network, lenient=settings.unlisted == "drop")
    if not network.directed:
        pairs.sort(axis=1)
    kept = np.flatnonzero((pairs >= 0).all(axis=1))
    return pairs, kept if settings.loops else kept[pairs[kept, 0] != pairs[kept, 1]]


def _node_numbers(rows: EdgeTable, network: Network, lenient: bool) -> np.ndarray:
    removed = [np.array(ids, network.ids.dtype) for ids in network.removed_ids]
    ids = rows.ids
    if network.ids.dtype != object and ids.dtype == object:
        ids = np.array([whole_number(text) or text for text in ids], object)
    everyone, (codes, known, *gone) = unify([ids, network.ids, *removed], [])
    split = network.n_first_mode or network.n_nodes
    tables = np.full((2, len(everyone)), _UNKNOWN, np.int32)
    for mode, nodes in enumerate(np.split(np.arange(network.n_nodes), [split])):
        tables[mode, gone[mode]] = _REMOVED
        tables[mode, known[nodes]] = nodes
    ends = codes[rows.ends]
    pairs = np.column_stack([tables[0, ends[:, 0]], tables[int(split < len(known)), ends[:, 1]]])
    if network.n_first_mode and not (tables != _UNKNOWN).all(axis=0).any():
        # The modes share no id, so a pair may be written either way round.
        turned = (pairs == _UNKNOWN).all(axis=1)
        pairs[turned] = np.column_stack([tables[0, ends[turned, 1]], tables[1, ends[turned, 0]]])
    if (unknown := pairs == _UNKNOWN).any() and not lenient:
        where = " in that column's mode" if network.n_first_mode else ""
        raise InputError(
            f"{rows.places[int(unknown.any(axis=1).argmax())]}: the network has no node "
            f"{examples(rows.ids[np.unique(rows.ends[unknown])])}{where}."
        )
    return pairs
