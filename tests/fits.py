"""Fitting a model file inside the test's own process."""

import numpy as np
import tomli_w

from pipeline.config.load import load_config
from pipeline.preprocess.graph import problem_task
from pipeline.preprocess.model.start import Prepared, find_start
from pipeline.reduce.pseudolikelihood.passes import Regression
from pipeline.reduce.records import Purpose
from pipeline.workflows.fit.rounds import fit_in_memory
from tests.references import reference


def problem_of(model, *changes):
    """Independent pairs are simulated too, so that their known answers test the estimator."""
    config = load_config(model, ["estimation.closed_form=false", *changes])
    return problem_task(config).compute(scheduler="sync")[0], config


def fit(model, *changes):
    problem, config = problem_of(model, *changes)
    return fit_in_memory(problem, config.estimation)[0]


def standard_errors(fit):
    return np.sqrt(fit.covariance.diagonal())


def reference_model(folder, name, terms):
    """A model file for a reference network, and its reference answers."""
    source, answers = reference(name)
    files = answers["files"]
    network = {key: str(source / files[key]) for key in ("edges", "nodes")}
    network["directed"] = answers["directed"]
    if files["format"] == "snap":
        network["node_columns"] = ["id", "department"]
    if "n_first_mode" in answers:
        network["bipartite"] = True
    (folder / "model.toml").write_text(
        tomli_w.dumps({"network": network, "model": {"terms": terms}})
    )
    return folder / "model.toml"


def dyad_closed_form(n_nodes, arcs):
    """The estimates and standard errors of Arc + Reciprocity, from the census of pairs."""
    keys = arcs[:, 0].astype(np.int64) * n_nodes + arcs[:, 1]
    mutual = np.isin(arcs[:, 1].astype(np.int64) * n_nodes + arcs[:, 0], keys).sum() / 2
    single = len(arcs) - 2 * mutual
    empty = n_nodes * (n_nodes - 1) / 2 - mutual - single
    estimate = np.log([single / (2 * empty), 4 * mutual * empty / single**2])
    return estimate, np.sqrt([1 / single + 1 / empty, 1 / mutual + 1 / empty + 4 / single])


def regression(problem, method="mple", seed=1):
    graph = problem.ties.graph()
    start, moves, _ = find_start(problem, graph)
    prepared = Prepared(problem.model, moves, problem.rules, start)
    purpose = Purpose(by_arc=method == "mple", takes_every_tie=method == "mple")
    return Regression(prepared, graph, seed, purpose).solved()
