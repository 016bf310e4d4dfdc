"""A fit with the previous wave as a covariate, on 100,000 nodes, against its closed form."""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.special import logit

from benchmarks.measure import Row
from pipeline.config.load import validate
from pipeline.preprocess.graph import problem_task
from pipeline.workflows.fit.rounds import fit_in_memory

_NODES, _TIES = 100_000, 120_000  # the ties of each wave, half of which are in both


def previous_wave(folder: Path) -> Iterator[Row]:
    keys = np.random.default_rng(1).choice(_NODES * (_NODES - 1), _TIES * 3 // 2, replace=False)
    senders, steps = np.divmod(keys, _NODES - 1)
    pairs = np.c_[senders, (senders + steps + 1) % _NODES]
    for name, header, rows in (
        ("nodes", "id", np.arange(_NODES)),
        ("before", "source,target,value", np.c_[pairs[:_TIES], np.ones(_TIES)]),
        ("edges", "source,target", pairs[-_TIES:]),
    ):
        np.savetxt(folder / f"{name}.csv", rows, "%d", ",", header=header, comments="")
    before = {"file": "before.csv", "symmetric": False}
    network = {"edges": "edges.csv", "nodes": "nodes.csv", "covariates": {"before": before}}
    others = logit(_TIES / 2 / (_NODES * (_NODES - 1) - _TIES))
    for name, folds in (("closed form", None), ("whole network", 1), ("16 folds", 16)):
        estimation = {"folds": folds, "closed_form": not folds}
        sections = {"model": {"terms": "edges + edgecov(before)"}, "estimation": estimation}
        config = validate(sections | {"network": network | {"directed": True}}, folder, name)
        began = time.process_time()
        fit = fit_in_memory(problem_task(config).compute(scheduler="sync")[0], config.estimation)[0]
        gap = abs(fit.estimate - [others, -others]) / np.sqrt(fit.covariance.diagonal())
        yield Row(f"{name}, {fit.verdict}: largest gap", gap.max(), unit="standard errors")
        yield Row(f"{name}: time", time.process_time() - began, unit="CPU s")
