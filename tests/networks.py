"""Small networks of our own making, and running the command on them."""

import csv
import json
import os
from pathlib import Path
from subprocess import CompletedProcess
from tempfile import TemporaryFile

import numpy as np
import tomli_w

from tests.forks import Fork
from tests.references import ROOT

TERMS = ["Arc", "Reciprocity", "AltKTrianglesT", "Matching(team)"]


def random_arcs(n_nodes, mean_degree=3.0, returned=0.3, seed=1):
    """Arcs that favour a node's own team (its number modulo 3), some of them returned."""
    rng = np.random.default_rng(seed)
    arcs = rng.integers(n_nodes, size=(int(n_nodes * mean_degree / (1 + returned)), 2))
    inside = rng.random(len(arcs)) < 0.4
    arcs[inside, 1] = (arcs[inside, 1] // 3 * 3 + arcs[inside, 0] % 3) % n_nodes
    arcs = np.r_[arcs, arcs[rng.random(len(arcs)) < returned, ::-1]]
    return np.unique(arcs[arcs[:, 0] != arcs[:, 1]], axis=0)


def write_model(folder, terms=TERMS, n_nodes=60, arcs=None, columns=None, **sections):
    """Write edges.csv, nodes.csv and model.toml, and return the last. Ids count from 0."""
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    arcs = random_arcs(n_nodes) if arcs is None else arcs
    columns = {
        "team": ["abc"[k % 3] for k in range(n_nodes)],
        "flag": [int(k % 4 == 0) for k in range(n_nodes)],
        "age": [20 + k * 7 % 31 for k in range(n_nodes)],
    } | (columns or {})
    with (folder / "edges.csv").open("w", newline="") as file:
        csv.writer(file).writerows([("source", "target"), *np.asarray(arcs).tolist()])
    with (folder / "nodes.csv").open("w", newline="") as file:
        rows = zip(range(n_nodes), *columns.values(), strict=True)
        csv.writer(file).writerows([("id", *columns), *rows])
    keys = {
        "network": {"edges": "edges.csv", "nodes": "nodes.csv"},
        "model": {"terms": list(terms)},
        "estimation": {"closed_form": False},  # so that cheap, known models test the chains
    }
    for name, section in sections.items():
        keys[name] = keys.get(name, {}) | section
    (folder / "model.toml").write_text(tomli_w.dumps(keys))
    return folder / "model.toml"


def earlier_wave(arcs):
    """Two thirds of the arcs, and about a third as many others."""
    others = random_arcs(n_nodes := arcs.max() + 1, len(arcs) / n_nodes / 3, seed=2)
    return np.unique(
        np.r_[arcs[np.random.default_rng(1).random(len(arcs)) < 2 / 3], others], axis=0
    )


def write_series(folder, terms, n_nodes, arcs, earlier, network=None, **sections):
    """Write a model of two waves, of which `arcs` are the second."""
    network = {"edges": ["earlier.csv", "edges.csv"]} | (network or {})
    model = write_model(folder, terms, n_nodes, arcs, network=network, **sections)
    np.savetxt(
        model.parent / "earlier.csv", earlier, "%d", ",", header="source,target", comments=""
    )
    return model


def text_of(file):
    """All that another process has written to it so far."""
    return os.pread(file.fileno(), os.fstat(file.fileno()).st_size, 0).decode()


def command(*arguments, cwd=ROOT):
    """Run the command in a process of its own. It must never show a traceback."""
    with TemporaryFile() as stdout, TemporaryFile() as stderr:
        process = Fork("pipeline.cli", arguments, stdout, stderr, cwd)
        try:
            status = process.wait()
        finally:
            process.kill()
        done = CompletedProcess(arguments, status, text_of(stdout), text_of(stderr))
    assert "Traceback" not in done.stderr, done.stderr
    return done


def result_in(folder):
    return json.loads((Path(folder) / "result.json").read_text())
