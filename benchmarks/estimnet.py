"""Running an EstimNetDirected binary on a network and model of ours."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.measure import Watched, watch
from pipeline.interface.estimnet.pajek import Vertices, write_pajek
from pipeline.preprocess.model.problem import Problem, matrix_columns
from pipeline.store.own_files import OwnFiles

_FILES = {"binary": "binattrFile", "categorical": "catattrFile", "continuous": "contattrFile"}


class PeerRun(NamedTuple):
    watched: Watched
    load_seconds: float
    ee_seconds: float
    trace: pd.DataFrame  # θ, by our labels, with `t` and `AcceptanceRate`


def write_inputs(problem: Problem, folder: Path) -> str:
    """Write the data files, and return the lines of a config that name them and the terms."""
    n_nodes, terms = len(problem.ties.ids), problem.terms
    write_pajek(
        OwnFiles(folder),
        "network.net",
        Vertices(n_nodes, 0, True, np.arange(n_nodes) + 1),
        problem.ties.arcs,
    )
    lines = ["arclistFile = network.net"]
    used = matrix_columns(terms)
    for kind, key in _FILES.items():
        columns = {
            a.column: problem.model.attributes[:, used.index(a)] for a in used if a.kind == kind
        }
        if columns:
            pd.DataFrame(columns).to_csv(
                folder / f"{kind}.txt", sep=" ", index=False, na_rep="NA", float_format="%.10g"
            )
            lines.append(f"{key} = {kind}.txt")
    for key, on_attribute in (("structParams", False), ("attrParams", True)):
        labels = [term.label for term in terms if bool(term.attributes) == on_attribute]
        lines.append(f"{key} = {{{', '.join(labels)}}}")
    return "\n".join(lines)


def run_peer(binary: Path, folder: Path, inputs: str, **settings: object) -> PeerRun | None:
    """Run EstimNetDirected, or return None if it gives up after Algorithm S.

    It times its two stages itself. The rest of its CPU time is loading.
    """
    keys = "".join(f"{key} = {value}\n" for key, value in settings.items())
    (folder / "config.txt").write_text(f"{inputs}\n{keys}")
    watched = watch([binary, "config.txt"], folder / "peer.log")
    stages = re.findall(r"Algorithm \w+ took ([\d.]+) s", (folder / "peer.log").read_text())
    if len(stages) < 2:
        return None
    first, second = map(float, stages)
    trace = pd.read_csv(folder / "theta_values_0.txt", sep=r"\s+")
    trace.columns = [re.sub(r"_(.*)", r"(\1)", name.removesuffix("(2)")) for name in trace]
    return PeerRun(watched, watched.cpu - first - second, second, trace)
