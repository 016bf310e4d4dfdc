"""Splitting the rows of a long file among its networks, in one pass."""

from dataclasses import replace

import numpy as np

from pipeline.preprocess.read.records import EdgeTable, Respondents


def split(whole: EdgeTable) -> dict[str, EdgeTable]:
    """The rows of each network of a long file."""
    of_ids, people = whole.networks, whole.respondents
    assert of_ids is not None
    # Code -1 stands for no node, and so for no network.
    of_ends = replace(of_ids, codes=np.append(of_ids.codes, -1))
    pairs = {key: getattr(whole, key) for key in ("ends", "left_out", "unobserved", "forbidden")}
    rows_of = {k: of_ends.take(p.max(axis=1)).split() for k, p in pairs.items() if p is not None}
    answers = people.networks.split() if people and people.networks else {}
    parts = {}
    for name, ids in of_ids.split().items():
        rows, first = rows_of["ends"][name], np.int32(ids[0] if len(ids) else 0)
        own = {key: np.maximum(pairs[key][of[name]] - first, -1) for key, of in rows_of.items()}
        parts[name] = part = replace(
            whole,
            **own,
            places=whole.places.take(rows),
            ids=whole.ids[ids],
            other_ids=None if whole.other_ids is None else whole.other_ids[ids],
            weights=None if whole.weights is None else whole.weights[rows],
            both_ways=None if whole.both_ways is None else whole.both_ways[rows],
            tie_columns=tuple(replace(c, codes=c.codes[rows]) for c in whole.tie_columns),
            rows_chosen=True,
            networks=None,
            notes=[],
            warnings=[],
        )
        if people:
            rows = answers[name]
            answered = np.asarray(people.answered)[rows]
            parts[name] = replace(
                part,
                respondents=Respondents(people.places.take(rows), people.ids[rows], answered),
                attributes={key: cells.take(rows) for key, cells in whole.attributes.items()},
            )
    return parts
