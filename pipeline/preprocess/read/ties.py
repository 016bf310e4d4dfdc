"""From the rows of a file to sorted, distinct ties."""

from dataclasses import dataclass, replace

import numpy as np

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.network import in_slices
from pipeline.preprocess.read.records import EdgeTable

_RUN = 256


def apply_weights(edges: EdgeTable, settings: NetworkSettings) -> EdgeTable:
    """Keep the rows that count as ties. Nodes stay even if all their rows go."""
    weights, least, name = edges.weights, settings.min_weight, edges.places.name
    if weights is None:
        if least is not None:
            raise InputError(
                f"network.min_weight is set, but {name} has no weights. If a column holds them, "
                "name it in network.weight."
            )
        return edges
    unknown = np.isnan(weights)
    if least is None:
        if (weights <= 0).any():
            row = int(np.argmax(weights <= 0))
            above = weights[weights > 0].min(initial=np.inf)
            raise InputError(
                f"{edges.places[row]}: is a weight of {weights[row]:g} a tie? Set "
                f"network.min_weight to the least weight that is: {above if above < 1 else 1:g} "
                f"leaves such rows out, and {np.nanmin(weights):g} keeps them."
            )
        if (weights != 1).any() and (settings.weight is not None or not unknown.all()):
            some = f", even the {unknown.sum():,} with no weight" if unknown.any() else ""
            edges.warnings.append(
                f"{name}: the weights were ignored, and every row is a tie{some}. To keep only "
                "the stronger ties, set network.min_weight."
            )
        return replace(edges, weights=None)
    if unknown.any():
        raise InputError(f"{edges.places[int(unknown.argmax())]}: the weight is not a number.")
    kept = weights >= least
    if not kept.any():
        raise InputError(f"No weight in {name} reaches network.min_weight = {least:g}.")
    edges.notes.append(f"{name}: left out {(~kept).sum():,} rows with a weight below {least:g}.")
    ends, places = edges.ends, edges.places.only(kept)
    return replace(edges, ends=ends[kept], left_out=ends[~kept], places=places, weights=None)


def apply_direction(edges: EdgeTable, settings: NetworkSettings) -> EdgeTable:
    """Reconcile what the file says of direction with what the model file says."""
    name = edges.places.name
    if edges.n_first_mode and not settings.bipartite:
        raise InputError(f"{name} has two modes. Set network.bipartite = true.")
    if edges.directed and not settings.directed and not settings.bipartite:
        edges.warnings.append(
            f"{name} is directed but network.directed is false, so an arc either way is a tie."
        )
    if edges.directed is False and settings.directed:
        edges.warnings.append(
            f"{name} is undirected, so each tie was read as two arcs. You probably want "
            "network.directed = false."
        )
        back = edges.ends[edges.ends[:, 0] != edges.ends[:, 1], ::-1]
        return replace(edges, ends=np.concatenate([edges.ends, back]))
    return edges


@dataclass(frozen=True)
class Ties:
    arcs: np.ndarray
    loops_dropped: int
    repeats_dropped: int


def distinct_ties(
    ends: np.ndarray, sources: np.ndarray, targets: np.ndarray, settings: NetworkSettings
) -> Ties:
    """Renumber each column of `ends` by its table, sort, and drop loops and repeats.

    An arc is packed into one integer, and all of this happens in the one array of them.
    """
    keys = np.empty(len(ends), np.int64)
    filled = 0
    same = np.arange(len(sources))
    renumbered = (sources != same).any() or (targets != same).any()
    for part in in_slices(len(ends)):
        tails, heads = ends[part, 0], ends[part, 1]
        if renumbered:
            tails, heads = sources.take(tails, mode="clip"), targets.take(heads, mode="clip")
        if not settings.directed:
            tails, heads = np.minimum(tails, heads), np.maximum(tails, heads)
        packed = tails.astype(np.int64)
        packed <<= 32
        packed |= heads
        if not settings.loops and (tails == heads).any():
            packed = packed[tails != heads]
        keys[filled : filled + len(packed)] = packed
        filled += len(packed)
    keys = keys[:filled]
    _sort(keys)
    arcs = keys.view(np.int32).reshape(-1, 2)
    distinct, last = 0, -1
    for part in in_slices(filled):
        packed = keys[part][np.diff(keys[part], prepend=last) != 0]
        last = keys[part][-1]
        arcs[distinct : distinct + len(packed), 0] = packed >> 32
        arcs[distinct : distinct + len(packed), 1] = packed & 0xFFFFFFFF
        distinct += len(packed)
    return Ties(arcs[:distinct], len(ends) - filled, filled - distinct)


def _sort(keys: np.ndarray) -> None:
    """Most files list ties by sender. Then a merge of sorted runs is several times quicker."""
    senders = (keys[part] >> 32 for part in in_slices(len(keys)))
    descents = sum(np.count_nonzero(part[1:] < part[:-1]) for part in senders)
    if descents * _RUN > len(keys):
        keys.sort()
    else:
        keys[: len(keys) // _RUN * _RUN].reshape(-1, _RUN).sort(axis=1)
        keys.sort(kind="stable")
