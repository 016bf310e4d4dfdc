"""Writing networks as EstimNetDirected does, under the vertex numbers of the file that was read."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.config.load import Config
from pipeline.preprocess.hubs import remove_hubs
from pipeline.preprocess.read import EdgeTable, join, read_edges
from pipeline.preprocess.read.joining.node_table import read_node_table
from pipeline.store import network_files
from pipeline.store.own_files import OwnFiles


@dataclass(frozen=True)
class Vertices:
    count: int
    first_mode: int
    directed: bool
    of_nodes: np.ndarray  # each node's vertex number


def vertices_of(config: Config) -> Vertices:
    """Find each node's vertex number, which attribute files go by. Nodes are in order of label."""
    if config.network.edges is None:
        count, first_mode = config.simulate.nodes or 0, config.simulate.first_mode or 0
        return Vertices(
            count, first_mode, config.network.directed is not False, np.arange(1, count + 1)
        )
    settings = config.network.model_copy(
        update={"id": False, "missing": [], "non_respondents": None}
    )
    edges = read_edges(settings)
    assert isinstance(edges, EdgeTable)  # such a config names one network
    numbers = pd.DataFrame({"vertex": np.arange(1, len(edges.ids) + 1)})
    network = join(edges, read_node_table([numbers], settings, ["vertex"]), settings, ["vertex"])
    kept, _ = remove_hubs(network, config.preprocess.max_degree)
    of_nodes = kept.attributes["vertex"].to_numpy(np.int64)
    return Vertices(network.n_nodes, network.n_first_mode, network.directed, of_nodes)


def write_pajek(files: OwnFiles, name: str, vertices: Vertices, arcs: np.ndarray) -> None:
    ends = vertices.of_nodes[arcs] - 1
    ends = ends if vertices.directed else np.sort(ends, axis=1)
    ends = ends[np.lexsort(ends.T[::-1])]
    with files.writing(name) as file:
        network_files.write_pajek(
            file, vertices.count, vertices.first_mode, vertices.directed, ends
        )
