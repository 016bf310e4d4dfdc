"""A sample whose pairs are independent, so that all its figures have closed forms."""

import numpy as np
import pandas as pd
from scipy.special import expit

import pipeline
from pipeline.reduce.samples.clustered import clustered
from pipeline.reduce.samples.scores import Scores

TERMS = 'edges + nodematch("girl")'
NAMES = ["=A1", *"bcdefghijkl"]  # the first is a spreadsheet's formula
SIZES = dict(zip(NAMES, range(12, 24), strict=True))
DENSE = "f"


def _every_pair():
    rng, rooms = np.random.default_rng(1), []
    for name, size in SIZES.items():
        i, j = np.triu_indices(size, 1)
        same = i % 2 == j % 2
        tied = rng.random(len(i)) < expit(-2 + same + 1.8 * (name == DENSE))
        rooms.append({"room": name, "source": i, "target": j, "same": same, "tied": tied})
    return pd.concat(map(pd.DataFrame, rooms), ignore_index=True)


PAIRS = _every_pair()
NODES = pd.DataFrame(
    [(name, i, i % 2) for name, size in SIZES.items() for i in range(size)],
    columns=["room", "id", "girl"],
)


def fitted(client, pairs=PAIRS, how=pipeline.fit, estimation=(), **options):
    settings = {
        "estimation": {"chains": 2, "tolerance": 0.15, "closed_form": False, **dict(estimation)}
    }
    ties = pairs.loc[pairs["tied"], ["room", "source", "target"]]
    given = {"nodes": NODES, "by": "room", "directed": False, "settings": settings}
    return how(ties, TERMS, client=client, quiet=True, **given, **options)


def with_chances(pairs):
    return pairs.assign(chance=pairs.groupby("same")["tied"].transform("mean"))


def clustered_errors(pairs):
    values, information = [], []
    for _, room in with_chances(pairs).groupby("room"):
        changes = np.c_[np.ones(len(room)), room["same"]]
        values.append((room["tied"] - room["chance"]) @ changes)
        information.append(changes.T * (room["chance"] * (1 - room["chance"])).to_numpy() @ changes)
    return np.sqrt(clustered(Scores(np.array(values), np.array(information))).covariance.diagonal())
