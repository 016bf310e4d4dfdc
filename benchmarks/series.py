"""Networks over time: a fit at 100,000 nodes, and the coverage of small studies."""

import json
import math
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from benchmarks.measure import Row, result_in, run_pipeline
from pipeline.arrays import save_records
from pipeline.chains.checkpoints import InFiles
from pipeline.config.load import validate
from pipeline.errors import NoEstimateError
from pipeline.files import write_json
from pipeline.preprocess.series import Series
from pipeline.store.result import Z_95
from pipeline.workflows.fit.rounds import fit_in_memory
from pipeline.workflows.rebuilding import problem_on
from pipeline.workflows.reporter import Reporter
from pipeline.workflows.simulate.forward import series_in_files
from pipeline.workflows.simulate.steps import Process, wave_drawn

_GWESP = "gwesp(0.25, fixed=TRUE)"
_EFFECTS = f'edges + mutual + nodematch("group") + {_GWESP}'
_TERMS = f"Form(~{_EFFECTS}) + Persist(~edges + mutual)"
_NODES, _GROUP = 100_000, 200
_STUDIES, _PEOPLE, _WAVES, _WARM_UP = 200, 50, 4, 2
_SMALL = [-4.6, 2.0, 1.0, 0.3, -0.2, 0.8]
_ROUGH = {"tolerance": 0.2, "max_t_ratio": 0.2, "chains": 2}  # the errors include the noise


def large(folder: Path) -> Iterator[Row]:
    """Its true closure is 0, so that the waves can be drawn exactly, and without our sampler."""
    for seed in (1, 2):
        (folder / str(seed)).mkdir(exist_ok=True)
        yield from _one_large(folder / str(seed), np.random.default_rng(seed))


def _one_large(folder: Path, rng: np.random.Generator) -> Iterator[Row]:
    truth = [-11.23, 3.0, 5.55, 0.0, 0.3, 0.8]
    arcs, waves, ids = np.zeros((0, 2), int), [], np.arange(_NODES)
    for wave in range(-9, 6):
        arcs = _exact_step(arcs, truth, rng)
        waves.append(pd.DataFrame(arcs, columns=["source", "target"]).assign(wave=wave))
    pd.DataFrame({"id": ids, "group": ids // _GROUP}).to_csv(folder / "nodes.csv", index=False)
    yield from _fitted(folder, pd.concat(waves[-5:]), "nodes.csv", truth)


def with_closure(folder: Path) -> Iterator[Row]:
    """A tenth of the nodes. `simulate` draws one network, and the process makes four more."""
    scale = math.log(10)
    first: dict[str, Any] = {"nodes": _NODES // 10, "attributes": {"group": {"group_size": _GROUP}}}
    first["theta"] = [-10.9 + scale, 4.0, 5.55 - scale, 0.5]
    _run("simulate", folder / "first", {"model": {"terms": _EFFECTS}, "simulate": first})
    truth = [-11.8 + scale, 3.0, 5.55 - scale, 0.5, 0.3, 0.8]
    files = {"edges": "first/networks/network_1.csv", "nodes": "first/networks/nodes.csv"}
    keys = {"network": files, "model": {"terms": _TERMS}, "simulate": {"theta": truth, "steps": 4}}
    used = _run("simulate", folder / "later", keys)
    yield Row("drawing four waves", used["cpu"], unit="CPU s")
    later = pd.read_csv(folder / "later/networks/network_1.csv")
    waves = pd.concat([pd.read_csv(folder / files["edges"]).assign(wave=1), later])
    yield from _fitted(folder, waves, files["nodes"], truth)


def _exact_step(arcs: np.ndarray, truth: list[float], rng: np.random.Generator) -> np.ndarray:
    """Draw each pair's state: no arc, one from its lower node, one from its higher, or both."""
    edges, mutual, same, _, persist, both_persist = truth
    keys, tied = arcs @ [_NODES, 1], np.unique(np.sort(arcs, axis=1) @ [_NODES, 1])
    dyads, odds_of_none = [tied], [np.ones(len(tied))]
    for within in (True, False):  # first find the untied pairs that gain some arc
        odds = np.exp(edges + same * within)
        width, gain = _GROUP if within else _NODES, 2 * odds + odds**2 * np.exp(mutual)
        count = rng.binomial(_NODES * width, gain / (1 + gain))
        i, j = np.divmod(rng.choice(_NODES * width, count, replace=False), width)
        j += i // _GROUP * _GROUP * within
        found = (i * _NODES + j)[(i < j) & ((i // _GROUP == j // _GROUP) == within)]
        dyads.append(np.setdiff1d(found, tied))
        odds_of_none.append(np.zeros(len(dyads[-1])))
    i, j = np.divmod(np.concatenate(dyads), _NODES)
    up, down = np.isin(i * _NODES + j, keys), np.isin(j * _NODES + i, keys)
    form = edges + same * (i // _GROUP == j // _GROUP) + mutual * (up | down)
    rising, falling = np.where(up, persist, form), np.where(down, persist, form)
    both = rising + falling + np.where(up | down, both_persist * (up & down), mutual)
    odds = np.c_[np.concatenate(odds_of_none), np.exp(np.c_[rising, falling, both])].cumsum(axis=1)
    state = (odds < rng.random((len(i), 1)) * odds[:, -1:]).sum(axis=1)
    return np.r_[np.c_[i, j][state & 1 > 0], np.c_[j, i][state & 2 > 0]]


def _fitted(folder: Path, waves: pd.DataFrame, nodes: str, truth: list[float]) -> Iterator[Row]:
    waves.to_csv(folder / "waves.csv", index=False)
    yield Row("arcs in a wave", len(waves) / 5)
    files = {"edges": "waves.csv", "nodes": nodes, "by": "wave"}
    keys = {"network": files, "model": {"terms": _TERMS}}
    used = _run("run", folder / "fit", keys)
    result = result_in(folder / "fit")
    yield Row(f"the fit, {result['verdict']}", used["cpu"], unit="CPU s")
    yield Row("the same, by the clock", used["seconds"], unit="s")
    yield Row("its memory", used["most_memory"] / 1e9, unit="GB")
    for row, true in zip(result["estimates"], truth, strict=True):
        yield Row(f"{row['term']}: from the truth", (row["estimate"] - true) / row["se"], unit="se")


def _run(verb: str, out: Path, keys: dict[str, Any]) -> dict[str, Any]:
    if not (kept := out.with_suffix(".json")).exists():
        out.with_suffix(".toml").write_text(tomli_w.dumps(keys))
        used = run_pipeline(verb, out.with_suffix(".toml"), out, fresh=verb == "run")
        write_json(kept, {key: getattr(used, key) for key in ("cpu", "seconds", "most_memory")})
    return dict(json.loads(kept.read_bytes()))


def coverage(folder: Path, studies: int = _STUDIES) -> Iterator[Row]:
    """Each study is one course of the process."""
    with ProcessPoolExecutor() as executor:
        found = list(executor.map(partial(_kept, folder), range(1, studies + 1)))
    fits = [one for one in found if one["verdict"] == "converged"]
    yield Row("fits that converged", len(fits), studies)
    errors = np.array([(np.array(one["estimate"]) - _SMALL) / one["se"] for one in fits])
    yield Row("coverage, on average", 100 * (abs(errors) <= Z_95).mean(), unit="%")
    for term, own in zip(fits[0]["terms"], errors.T, strict=True):
        yield Row(f"{term}: coverage", 100 * (abs(own) <= Z_95).mean(), unit="%")
        yield Row(f"{term}: bias", own.mean(), unit="se")


def _kept(folder: Path, number: int) -> dict[str, Any]:
    if not (path := folder / f"{number}.json").exists():
        write_json(path, _study(folder / str(number), number))
    return dict(json.loads(path.read_bytes()))


def _study(folder: Path, number: int) -> dict[str, Any]:
    people: dict[str, Any] = {
        "nodes": _PEOPLE,
        "attributes": {"group": {"group_size": _PEOPLE // 3 + 1}},
    }
    people["burn_in"] = 30_000  # proposals for each wave: some 150 for each tie
    keys = {"model": {"terms": _TERMS}, "simulate": people, "estimation": _ROUGH | {"seed": number}}
    config, store = validate(keys, folder, "coverage"), InFiles(folder / "design.npz", folder)
    stored = series_in_files(config, Reporter())[0]
    save_records(store.prepared_file, series=stored)
    process = Process(config, range(1, 1 + _WARM_UP + _WAVES), 1)
    for place in process.places:
        process.step(store, np.array(_SMALL), number, place)
    empty = stored.opened(config.network)
    waves = [
        replace(empty.waves[0], arcs=wave_drawn(store, number, place).arcs)
        for place in process.places[_WARM_UP:]
    ]
    times = pd.DataFrame(dict.fromkeys((".Time", ".TimeID"), np.arange(float(_WAVES))))
    series = Series(list(map(str, range(_WAVES))), waves, times)
    problem = problem_on(config, series, list(range(_WAVES)), {})
    try:
        fit = fit_in_memory(problem, config.estimation)[0]
    except NoEstimateError:
        return {"verdict": "no_estimate"}
    se = np.sqrt(fit.covariance.diagonal()).tolist()
    return {
        "verdict": fit.verdict,
        "terms": problem.labels,
        "estimate": fit.estimate.tolist(),
        "se": se,
    }
