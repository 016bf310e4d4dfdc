"""Simulated samples of classrooms: the time for many, and how often small studies are right."""

import json
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dask
import numpy as np
import pandas as pd
import tomli_w
from distributed import Client

from benchmarks.measure import Row, result_in, run_pipeline
from pipeline.cluster.worker import LEAN
from pipeline.config.load import load_config, validate
from pipeline.store.sample import estimate_rows
from pipeline.workflows.fit.driver import run_fit
from pipeline.workflows.reporter import Reporter
from pipeline.workflows.simulate.design import from_config
from pipeline.workflows.simulate.draw import Lengths, Simulator

_TERMS = 'edges + mutual + nodematch("girl") + gwesp(0.25, fixed=TRUE)'
_VARYING = 'nodeocov("z"):nodematch("girl")'  # z is a classroom's own, and standard normal
_LARGE, _SMALL = [-3.42, 1.8, 0.9, 0.5], [-2.4, 1.5, 0.8, 0.25]
_PROPOSALS_A_PUPIL = 500
_ROUGH = ["estimation.tolerance=0.2", "estimation.max_t_ratio=0.3", "estimation.chains=2"]


def _draw(folder: Path, rooms: int, size: int, theta: list[float], seed: int) -> Path:
    """Write a sample and its model file. The last of `theta` is the spread of the homophily."""
    folder.mkdir(parents=True, exist_ok=True)
    ids, z = np.arange(rooms * size), np.random.default_rng(seed).normal(size=rooms)
    nodes = {"id": ids, "room": ids // size, "girl": ids % 2, "z": z.repeat(size)}
    pd.DataFrame(nodes).to_csv(folder / "nodes.csv", index=False)
    keys = {"network": {"nodes": "nodes.csv"}, "model": {"terms": f"{_TERMS} + {_VARYING}"}}
    truth = {**keys, "constraints": {"blocks": "room"}, "simulate": {"theta": theta}}
    design = from_config(validate(truth, folder, "classrooms"))[0].design
    chain = Simulator.fresh(design, Lengths(burn_in=_PROPOSALS_A_PUPIL * len(ids)), seed)
    source, target = next(filter(None, chain.run())).arcs.T
    edges = {"room": source // size, "source": source, "target": target}
    pd.DataFrame(edges).to_csv(folder / "edges.csv", index=False)
    keys["network"] |= {"edges": "edges.csv", "by": "room"}
    (folder / "model.toml").write_text(tomli_w.dumps(keys | {"model": {"terms": _TERMS}}))
    return folder / "model.toml"


def a_thousand(folder: Path) -> Iterator[Row]:
    if not (model := folder / "model.toml").exists():
        _draw(folder, 1000, 30, [*_LARGE, 0], 1)
    used, result = run_pipeline("run", model, folder / "run"), result_in(folder / "run")
    name = f"1,000 classrooms of 30, {result['network']['edges']:,} arcs, {result['verdict']}"
    yield Row(name, used.seconds, unit="s")
    yield Row(name, used.cpu, unit="CPU s")
    for row, truth in zip(estimate_rows(result), _LARGE, strict=True):
        yield Row(
            f"{row['term']}: from the truth", (row["estimate"] - truth) / row["se"], unit="se"
        )
        yield Row(
            f"{row['term']}: clustered error, and the model's", row["clustered_se"], row["se"]
        )


def coverage(folder: Path, spread: float, studies: int) -> Iterator[Row]:
    """Fit studies of 12 classrooms of 10, whose homophily has this standard deviation."""
    keys = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "protocol": "tcp"}
    keys |= dict.fromkeys(("dashboard_address", "worker_dashboard_address"), "127.0.0.1:0")
    with dask.config.set(LEAN), Client(processes=False, scheduler_port=0, **keys) as client:
        found = [_kept(folder, spread, seed, client) for seed in range(studies)]
    rows = pd.DataFrame([row for study in found for row in study])
    usable = rows[rows["clustered_se"].notna()]
    yield Row("studies with clustered errors", usable["seed"].nunique(), studies)
    for (term, own), truth in zip(usable.groupby("term", sort=False), _SMALL, strict=True):
        # Where an effect varies, no parameter is the true one, and the estimates' mean stands in.
        target = own["estimate"].mean() if spread else truth
        for kind, prefix in (("the model's", ""), ("clustered", "clustered_")):
            holds = (own[f"{prefix}lower"] <= target) & (target <= own[f"{prefix}upper"])
            yield Row(f"{term}: coverage, {kind}", 100 * holds.mean(), unit="%")
        yield Row(f"{term}: said to vary", 100 * (own["variation_p"] <= 0.05).mean(), unit="%")
    marked = usable.groupby("seed")["variation_adjusted_p"].min() <= 0.05
    yield Row("studies with the caveat that an effect varies", 100 * marked.mean(), unit="%")


def _kept(folder: Path, spread: float, seed: int, client: Client) -> list[dict[str, Any]]:
    if not (path := folder / f"study-{seed}.json").exists():
        model = _draw(folder / "latest", 12, 10, [*_SMALL, spread], seed)
        config = load_config(model, [*_ROUGH, f"estimation.seed={seed}"])
        result = run_fit(config, model.parent / "run", Reporter(), fresh=True, client=client)
        rows = [row | {"seed": seed, "verdict": result["verdict"]} for row in estimate_rows(result)]
        path.with_suffix(".partial").write_text(json.dumps(rows))
        path.with_suffix(".partial").replace(path)
        shutil.rmtree(model.parent)
    return list(json.loads(path.read_bytes()))
