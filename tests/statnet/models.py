"""Model files on the networks of cases.R, and statnet's answers from constraints.R."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import tomli_w

STATNET = Path(__file__).parent
ANSWERS = json.loads((STATNET / "constraints.json").read_text())


def all_pairs(name):
    """By id, which is the vertex's number."""
    nodes = pd.read_csv(STATNET / name / "nodes.csv")
    i, j = (pairs := np.argwhere(np.ones((len(nodes),) * 2)) + 1).T
    if name == "two-mode":
        first = (nodes["mode"] == 1).sum()
        return pairs[(i <= first) & (j > first)]
    return pairs[i != j if name == "directed" else i < j]


def write_pairs(path, pairs):
    np.savetxt(path, pairs, "%d", ",", header="source,target", comments="")
    return str(path)


def model_file(folder, name, terms, constraints=".", network=None, **model):
    """With the covariate `known` of constraints.R. A key of `network` that is None is left out."""
    i, j = (pairs := all_pairs(name)).T
    known = write_pairs(folder / "known.csv", pairs[i * j % 7 < 2 + (i < j)])
    keys = {key: str(STATNET / name / f"{key}.csv") for key in ("edges", "nodes")}
    keys |= {"directed": name == "directed", "covariates": {"known": known}}
    keys |= {"bipartite": True, "mode": "mode"} if name == "two-mode" else {}
    keys = {key: value for key, value in (keys | (network or {})).items() if value is not None}
    sections = {"network": keys, "model": {"terms": terms, **model}, "constraints": constraints}
    (folder / "model.toml").write_text(tomli_w.dumps(sections))
    return folder / "model.toml"
