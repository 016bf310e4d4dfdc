"""Run by a Python that has ergmx: fit network.json by its defaults, and note the error reached."""

import json
from pathlib import Path

import ergmx
import networkx as nx

data = json.loads(Path("network.json").read_text())
graph = nx.empty_graph(data["nodes"], nx.DiGraph if data["directed"] else nx.Graph)
graph.add_edges_from(data["arcs"])
for name, values in data["attributes"].items():
    nx.set_node_attributes(graph, dict(enumerate(values)), name)
fit = ergmx.ergm(graph, data["formula"], seed=1, eval_loglik=False)
print(fit.summary())
Path("error.json").write_text(json.dumps(float(fit.to_frame()["MCMC %"].max() / 100) ** 0.5))
