"""Files of pairs of a network's nodes: a sparse covariate, or the unobserved pairs."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ergm_kernels.graphs.free_pairs import keys_of
from pipeline.config.network import Covariate, Given, NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.network import Network
from pipeline.preprocess.read.doubts import no_answer_codes, refuse_unless, toml_key
from pipeline.preprocess.read.formats.detect import read_rows
from pipeline.preprocess.read.ids import unify, whole_number
from pipeline.preprocess.read.joining.pair_objects import is_for_each, rows_of_given
from pipeline.preprocess.read.layouts.edge_list import settle_header
from pipeline.preprocess.read.meaning.direction import apply_direction, listed_once
from pipeline.preprocess.read.meaning.distinct_ties import count_nodes
from pipeline.preprocess.read.meaning.no_alter import drop_gaps, settle_nobody
from pipeline.preprocess.read.meaning.other_columns import question_columns
from pipeline.preprocess.read.meaning.relations import confirm_relation, select_rows
from pipeline.preprocess.read.meaning.yes_no_column import read_tie_column
from pipeline.preprocess.read.records import UNOBSERVED, EdgeTable
from pipeline.preprocess.read.table import Places
from pipeline.preprocess.read.values import examples, numbers_among

# What says which ties to take from the file of ties, and what says how that file is laid out.
_CHOICES: dict[str, Any] = {"relation": None, "where": {}, "weight": None, "min_weight": None}
_LAYOUT: dict[str, Any] = dict.fromkeys(["source", "target", "layout"])
_LAYOUT |= {"unobserved_codes": [], "no_tie_codes": [], "forbidden_codes": []}
_REMOVED, _UNKNOWN = -1, -2


@dataclass(frozen=True)
class PairSource:
    """Where a covariate is, and how it is to be read."""

    name: str
    path: Any  # a path, what Python gave, an element of an R file, or one of these for each network
    settings: NetworkSettings  # with the covariate's own choices
    chooses: bool
    in_ties: bool  # it is in the file of ties
    symmetric: bool | None

    @property
    def valued(self) -> bool:
        return not (self.chooses and self.in_ties) and not self.settings.relation


def pair_source(name: str, settings: NetworkSettings, weight: str | None) -> PairSource:
    """Find a covariate. One that `settings` do not list is looked for in the R file of the ties."""
    kept_in_r = name if "%n%" in name else f"{settings.relation or ''} %n% {name}".strip()
    covariate = settings.covariates.get(name) or Covariate(relation=kept_in_r)
    if (path := covariate.file or settings.edges) is None:
        raise InputError(
            f"network.covariates: {name} needs a file, since the ties do not come from one."
        )
    choices = {key: getattr(covariate, key) for key in ("relation", "where", "weight")}
    in_ties = path == settings.edges
    if in_ties and settings.relation is not None and not covariate.chooses:
        choices["relation"] = name
    choices["weight"] = weight or covariate.weight
    chooses = any(choice not in (None, {}) for choice in choices.values())
    own = settings.model_copy(update=_CHOICES | choices | ({} if chooses and in_ties else _LAYOUT))
    return PairSource(name, path, own, chooses, in_ties, covariate.symmetric)


@contextmanager
def reading_covariate(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        # These keys are the covariate's own.
        own = f"network.covariates.{name}."
        problem = re.sub(r"network\.(relation|where|weight)\b", lambda m: own + m[1], str(error))
        raise InputError(f"Covariate {name}: {problem}") from None


def values_on_pairs(
    source: PairSource, network: Network
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The pairs and the values of a covariate of one network, and any warnings."""
    name, path = source.name, source.path
    with reading_covariate(name):
        pairs, values, directed = _pair_values(source, network)
    if not network.directed or source.symmetric is False:
        return pairs, values, []
    warnings = []
    if not source.symmetric:
        are_arcs = directed or source.in_ties
        if are_arcs or not _is_symmetric(name, path, pairs, values, network):
            return pairs, values, []
        warnings.append(
            f"Covariate {name} lists every pair once, so each value counts both ways. If it holds "
            "one way only, give the covariate symmetric = false."
        )
    pairs, values = np.concatenate([pairs, pairs[:, ::-1]]), np.tile(values, 2)
    firsts, clash = _first_of_each(pairs, values)
    if clash:
        pair = examples(network.ids[pairs[clash[0]]])
        raise InputError(f"Covariate {name} is symmetric, but the pair {pair} has two values.")
    return pairs[firsts], values[firsts], warnings


def _first_of_each(pairs: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """Give each pair's first row, sorted like arcs, and two rows that disagree, if any do."""
    _, firsts, which = np.unique(keys_of(pairs), return_index=True, return_inverse=True)
    differing = np.flatnonzero(values != values[firsts][which])
    return firsts, [firsts[which[differing[0]]], differing[0]] if len(differing) else []


def _is_symmetric(
    name: str, path: Path | Given, pairs: np.ndarray, values: np.ndarray, network: Network
) -> bool:
    """Whether a file gives each pair once, as one of distances does. If it nearly does, refuse."""
    between = pairs[:, 0] != pairs[:, 1]
    pairs, values = pairs[between], values[between]
    n_nodes = count_nodes(pairs)
    share = len(pairs) / max(n_nodes * (n_nodes - 1) // 2, 1)
    if share >= 0.5 and len(pairs) > 5:
        if np.isin(keys_of(pairs), keys_of(pairs[:, ::-1])).any():
            return False
        # Differences change sign, and who beat whom is all ones.
        if share == 1 and 0 <= values.min() < values.max():
            return True
    elif not listed_once(pairs, network.ids, []):
        return False
    file = json.dumps(str(path), ensure_ascii=False)
    line = f"network.covariates.{toml_key(name)} = {{ file = {file}, symmetric = true }}"
    if isinstance(path, Given):
        line = f"covariates={{{name!r}: {{'file': ..., 'symmetric': True}}}}"
    raise InputError(
        f"Covariate {name}: {path} lists no pair both ways, but the network is directed. If each "
        f"value holds both ways, set {line}. If the other way has 0, write symmetric = false."
    )


def _pair_values(source: PairSource, network: Network) -> tuple[np.ndarray, np.ndarray, bool]:
    """The pairs, sorted like arcs, the value of each, and whether the file says they are arcs.

    Pairs with a node that preprocessing removed are left out. An unknown id is an error.
    """
    path, settings, chooses = source.path, source.settings, source.chooses
    rows = _rows(path, network, settings, source.valued)
    weights = rows.weights
    if weights is None and rows.unread and not (chooses or rows.declared or rows.respondents):
        raise InputError(f"{path} has several columns beside the ids. Name one in network.weight.")
    if not len(rows.ids):
        raise InputError(f"{path} has no rows.")
    if weights is None or (chooses and source.in_ties):
        question_columns(rows, settings)
    weights = np.ones(len(rows.ends)) if weights is None else weights
    if rows.of_statnet and settings.weight is None and "weights" not in settings.accept:
        weights = np.where(weights == UNOBSERVED, UNOBSERVED, 1)
    zeros = numbers_among([*settings.no_tie_codes, *settings.forbidden_codes])
    weights = np.where(np.isin(weights, zeros), 0, weights)
    unknown = np.isin(weights, [UNOBSERVED, *numbers_among(settings.unobserved_codes)])
    pairs, kept = _between_nodes(rows, network, settings)
    if len(odd := kept[(unknown | ~np.isfinite(weights))[kept]]):
        raise InputError(
            f"{rows.places[odd[0]]}: the value of {examples(network.ids[pairs[odd[0]]])} is NA, "
            "empty or not a finite number. Write a number, or mark the pair as unobserved and "
            "write 0."
        )
    distinct = np.unique(weights[kept])
    if len(codes := distinct[no_answer_codes(distinct) & (distinct < 0)]):
        problem = f"{path} holds {codes[0]:g}. If that marks a missing value, write the true one."
        refuse_unless("codes", settings, problem, "If it is a value")
    firsts, clash = _first_of_each(pairs[kept], weights[kept])
    if clash:
        first, later = kept[clash]
        raise InputError(
            f"{rows.places[later]}: the pair {examples(network.ids[pairs[later]])} has the value "
            f"{weights[later]:g}, but {weights[first]:g} in {rows.places[first]}."
        )
    return pairs[kept[firsts]], weights[kept[firsts]], bool(rows.directed)


def of_pairs(settings: NetworkSettings) -> NetworkSettings:
    """The settings less those that are about the file of ties."""
    return settings.model_copy(update=_CHOICES | _LAYOUT)


def read_pairs(path: Any, network: Network, settings: NetworkSettings) -> tuple[np.ndarray, Places]:
    """The pairs that a list holds or a matrix marks, in the file's order, and where each is."""
    settings = of_pairs(settings)
    rows = _rows(path, network, settings, valued=False)
    if rows.weights is not None:
        rows = rows.only(rows.weights != 0)
    pairs, kept = _between_nodes(rows, network, settings)
    return pairs[kept], rows.places.only(np.isin(np.arange(len(pairs)), kept))


def _rows(
    path: Path | Given, network: Network, settings: NetworkSettings, valued: bool
) -> EdgeTable:
    settings = settings.model_copy(update={"directed": network.directed})
    if is_for_each(path.data if isinstance(path, Given) else path):
        raise InputError(
            "There is one network, so give one path, array, DataFrame, graph or list of pairs, and "
            "not a list or a dict of these."
        )
    if isinstance(path, Given):
        rows = rows_of_given(path, network, settings, valued)
    else:
        rows = _as_incidence_matrix(path, network, settings) or read_rows(path, settings, valued)
    rows = select_rows(rows, settings)
    if rows.weights is None or settings.relation is not None:
        rows = read_tie_column(rows, settings)
    confirm_relation(rows, settings)
    in_order = network.declared_ids
    if rows.unlabelled and in_order is not None and "order" not in settings.accept:
        rows = replace(rows, ids=in_order) if len(in_order) == len(rows.ids) else rows
    known = [network.ids]
    rows = settle_header(drop_gaps(rows, settings), known)
    return apply_direction(settle_nobody(rows, known, settings), settings)


def _as_incidence_matrix(
    path: Path, network: Network, settings: NetworkSettings
) -> EdgeTable | None:
    """A table with a row for each node of the first mode and a column for each of the second.

    Whatever its values, it is then no list of pairs.
    """
    sizes = network.n_first_mode, network.n_nodes
    if network.n_first_mode and sizes[1] - sizes[0] > 3 and not settings.layout:
        with suppress(InputError):
            rows = read_rows(path, settings.model_copy(update={"layout": "matrix"}))
            return rows if (rows.n_first_mode, len(rows.ids)) == sizes else None
    return None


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
    merge = network.settings.lookalikes == "merge"
    everyone, (codes, known, *gone) = unify([ids, network.ids, *removed], merge)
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
