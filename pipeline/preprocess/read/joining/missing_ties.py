"""The pairs that were not observed or cannot be tied, and the nodes that did not answer."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ergm_kernels.graphs.free_pairs import keys_of
from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.network import Network
from pipeline.preprocess.read.joining.pair_files import read_pairs
from pipeline.preprocess.read.records import EdgeTable
from pipeline.preprocess.read.table import ValueLabels
from pipeline.preprocess.read.values import examples, spell, truths
from pipeline.words import counted


def did_not_answer(
    values: np.ndarray | pd.Categorical, labels: ValueLabels, ids: np.ndarray, column: str
) -> np.ndarray:
    """Whether each node's value is true, 1 or yes. A missing value is no."""
    codes, distinct = pd.factorize(values)
    texts = [spell(value) for value in np.asarray(distinct).tolist()]
    meanings = truths(texts, labels)
    for code, meaning in enumerate(meanings):
        if meaning not in (0, 1):
            raise InputError(
                f"network.non_respondents: column {column!r} must hold true, 1 or yes for those "
                f"who did not answer, and false, 0, no or nothing for the rest. Node "
                f"{examples([ids[np.argmax(codes == code)]])} has {examples([texts[code]])}."
            )
    return np.array([*meanings, 0], bool)[codes]


def without_a_row(
    edges: EdgeTable, ids: np.ndarray, expected: np.ndarray, nodes_of_rows: np.ndarray
) -> np.ndarray:
    """Mark the expected nodes that did not answer, since the survey has no row for them."""
    assert edges.respondents
    absent = expected.copy()
    absent[nodes_of_rows[(nodes_of_rows >= 0) & edges.respondents.answered]] = False
    if absent.any():
        edges.warnings.append(
            f"{edges.places.name} has no row for {counted(absent.sum(), 'node')} "
            f"({examples(ids[absent])}), who count as non-respondents. If they named nobody, "
            'add "blanks" to network.accept.'
        )
    return absent


def with_forbidden(network: Network, pairs: np.ndarray, name: str) -> Network:
    if (tied := _are_tied(pairs, network.arcs)).any():
        pair = examples(network.ids[pairs[tied.argmax()]])
        raise InputError(f"{name} gives the pair {pair} both as a tie and as forbidden.")
    return replace(network, forbidden=pairs)


def with_missing_ties(
    network: Network,
    marked: np.ndarray,
    silent: np.ndarray,
    edges: EdgeTable,
    settings: NetworkSettings,
) -> Network:
    """Record the pairs that the file of ties has `marked` as unobserved, and the `silent` nodes."""
    if not (len(marked) or silent.any() or settings.unobserved or settings.non_respondents):
        return network
    ids, arcs, name = network.ids, network.arcs, edges.places.name
    if network.directed and silent.any() and (sent := silent[arcs[:, 0]]).any():
        sender, receiver = (examples([end]) for end in ids[arcs[sent.argmax()]])
        raise InputError(
            f"{sender} is a non-respondent, but {name} lists a tie from {sender} to {receiver}. "
            f"Non-respondents send {counted(sent.sum(), 'tie')} in all. Delete those ties, or "
            "count their senders as having answered."
        )
    tied = _are_tied(marked, arcs)
    if network.directed and tied.any() and (edges.of_all_pairs or settings.unobserved_codes):
        pair = examples(ids[marked[tied.argmax()]])
        raise InputError(f"{name} gives the pair {pair} both as a tie and as unobserved.")
    pairs = marked[~tied]  # one report of a tie is enough
    if settings.unobserved:
        listed, places = read_pairs(settings.unobserved, network, settings)
        if (tied := _are_tied(listed, arcs)).any():
            row = int(tied.argmax())
            raise InputError(
                f"{places[row]}: the pair {examples(ids[listed[row]])} is listed as unobserved, "
                f"but it is a tie in {name}. Delete it from one of them."
            )
        pairs = np.concatenate([pairs, listed])
    pairs = pairs[np.unique(keys_of(pairs), return_index=True)[1]]
    # What a non-respondent already stands for is not listed a second time.
    pairs = pairs[~(silent[pairs[:, 0]] if network.directed else silent[pairs].all(axis=1))]
    network.notes.append(
        f"Missing ties: read {counted(len(pairs), 'unobserved pair')} and "
        f"{counted(silent.sum(), 'non-respondent')}."
    )
    non_respondents = np.flatnonzero(silent).astype(np.int32)
    return replace(network, unobserved=pairs, non_respondents=non_respondents)


def _are_tied(pairs: np.ndarray, arcs: np.ndarray) -> np.ndarray:
    if not len(pairs) or not len(arcs):
        return np.zeros(len(pairs), bool)
    keys, wanted = keys_of(arcs), keys_of(pairs)
    return keys.take(np.searchsorted(keys, wanted), mode="clip") == wanted
