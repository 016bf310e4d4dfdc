"""Uses the names that the first release's manual shows, beside the files of 1.zip.

program_1.json is what that release wrote.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import pipeline
from ergm_kernels.summaries import summarise
from pipeline.cli import main
from pipeline.describe.tails import fit_tail

edges, nodes = pd.read_csv("edges.csv"), pd.read_csv("nodes.csv")
settings = {"estimation": {"route": "exact", "tolerance": 0.03}, "cluster": {"workers": 1}}
terms = ["Arc", "Reciprocity", "Matching(team)"]
result = pipeline.fit(edges, terms, nodes=nodes, chains=2, seed=3, settings=settings, out="new")
assert isinstance(pipeline.load("new"), pipeline.Result)
assert "Matching(team)" in pipeline.table([result, pipeline.load("run")], "csv")
assert main(["status", "run", "--json"]) == 0
assert issubclass(pipeline.NoEstimateError, pipeline.InputError)

arcs = np.searchsorted(nodes.id.to_numpy(), edges.to_numpy()).astype(np.int32)
figures = {
    "estimate": result.estimates.estimate.tolist(),
    "se": result.estimates.se.tolist(),
    "statnet": result.statnet().estimate.tolist(),
    "reciprocity": summarise(len(nodes), arcs, directed=True, seed=1).numbers["reciprocity"],
    "tail": fit_tail(np.random.default_rng(1).zipf(2.5, 300), seed=1) is not None,
}
Path("figures.json").write_text(json.dumps(figures, indent=1) + "\n")
