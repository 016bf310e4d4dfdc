"""A list of alters for each ego, as surveys and adjacency lists give it."""

import numpy as np
import pyarrow as pa

from pipeline.preprocess.read.ids import compact, number_ids, refuse_rounded
from pipeline.preprocess.read.meaning.networks import set_apart
from pipeline.preprocess.read.records import EdgeTable, Networks
from pipeline.preprocess.read.table import Places


def from_lists(
    places: Places, egos: list[str], alters: list[list[str]], networks: Networks | None = None
) -> EdgeTable:
    """A tie from each ego to each of its alters. An ego with none is a node all the same."""
    counts = np.array(list(map(len, alters)), np.int64)
    repeats = np.maximum(counts, 1)
    sources = pa.array(egos, pa.string()).take(np.repeat(np.arange(len(egos)), repeats))
    named = (alter for ego, own in zip(egos, alters, strict=True) for alter in own or [ego])
    ids, ends = number_ids([[compact(sources)], [compact(pa.array(named, pa.string()))]])
    refuse_rounded(ids, places.name)
    if networks:
        of_rows = networks.take(np.repeat(np.arange(len(egos)), repeats))
        ids, ends, networks = set_apart(ids, ends, of_rows)
    of_ties = Places(places.name, places.unit, [np.repeat(places.lines, counts)])
    tied = np.repeat(counts > 0, repeats)
    ends[~tied, 1] = -1
    return EdgeTable(of_ties, ids, ends[tied], left_out=ends[~tied], networks=networks)
