"""Models of independent pairs: the closed form, beside statnet's and beside chains."""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks import statnet
from benchmarks.measure import Row, result_in, run_pipeline
from benchmarks.pokec import MODEL, stand_in
from benchmarks.small import second_fit
from benchmarks.stand_in import POKEC_NODES
from pipeline.config.load import load_config, validate
from pipeline.preprocess.graph import problem_task
from pipeline.workflows.fit.rounds import fit_in_memory

_NODES, _ARCS = 5000, 15_000


def beside_statnet(folder: Path, rscript: Path) -> Iterator[Row]:
    model = statnet.MODELS["levels"]
    theirs = statnet.from_statnet(folder, model, rscript, "time")
    directed = statnet.from_statnet(folder, model, rscript, "reference")["directed"]
    config = load_config(statnet.model_file(folder, model, directed))
    ours = np.median([second_fit(config, {}) for _ in range(5)])
    yield Row("a second fit of faux.mesa.high", float(ours), theirs, "s")


def at_size(folder: Path) -> Iterator[Row]:
    yield from _no_two_nodes_alike(folder)
    terms = 'model.terms=["Arc", "Reciprocity", "Matching(gender)", "Matching(region)"]'
    changes = *stand_in(folder, POKEC_NODES), terms, f"preprocess.max_degree={POKEC_NODES}"
    run = run_pipeline("run", MODEL, folder / "run", *changes)
    error = max(row["mc_se"] for row in result_in(folder / "run")["estimates"])
    yield Row(f"Pokec's size, with a Monte Carlo error of {error:g}", run.cpu, unit="CPU s")
    yield Row("its memory", run.most_memory / 1e9, unit="GB")


def _no_two_nodes_alike(folder: Path) -> Iterator[Row]:
    rng = np.random.default_rng(1)
    arcs = rng.integers(_NODES, size=(_ARCS, 2))
    for name, header, rows in (
        ("nodes", "id,score", np.c_[np.arange(_NODES), rng.normal(size=_NODES)]),
        ("edges", "source,target", np.r_[arcs, arcs[: _ARCS // 3, ::-1]]),
    ):
        np.savetxt(folder / f"{name}.csv", rows, "%g", ",", header=header, comments="")
    network = {"edges": "edges.csv", "nodes": "nodes.csv", "directed": True}
    keys = {"network": network, "model": {"terms": ["Arc", "Reciprocity", "Diff(score)"]}}
    config, seconds = validate(keys, folder, "independent"), []
    problem, _ = problem_task(config).compute(scheduler="sync")
    for closed_form in (True, False):
        began = time.process_time()
        fit_in_memory(problem, config.estimation.model_copy(update={"closed_form": closed_form}))
        seconds.append(time.process_time() - began)
    yield Row("every pair of 5,000 nodes, beside chains", seconds[0], seconds[1], "CPU s")
