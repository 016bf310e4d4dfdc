"""Networks of up to some thousands of nodes: time for a given Monte Carlo error."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import tomli_w

import pipeline
from benchmarks.estimnet import PeerRun, run_peer, write_inputs
from benchmarks.measure import ROOT, Row, result_in, run_pipeline, time_outside_sampler, watch
from pipeline.config.estimation import EstimationSettings
from pipeline.config.load import Config, load_config
from pipeline.preprocess.graph import problem_task
from pipeline.preprocess.model.problem import Problem, matrix_columns
from pipeline.reduce.paper import BURN_IN_UPDATES
from pipeline.workflows.fit.rounds import fit_in_memory
from pipeline.workflows.simulate.design import from_config
from pipeline.workflows.simulate.draw import draw_network

SCHOOL = ROOT / "examples" / "school" / "model.toml"
KARATE = ROOT / "examples" / "karate" / "model.toml"
_PEER_RUNS = 8
_SAMPLING_SECONDS = 20


def paper_network(name: str) -> Problem:
    source, problem = from_config(load_config(ROOT / "examples" / "paper" / f"{name}.toml"))
    return replace(problem, ties=problem.ties._replace(arcs=draw_network(source.design, 1).arcs))


def paper_models(folder: Path, binary: Path) -> Iterator[Row]:
    """Compare the time for equal Monte Carlo error, the peer's being that among its runs."""
    for name in ("binary", "categorical"):
        problem = paper_network(name)
        began = time.process_time()
        fit, _ = fit_in_memory(problem, EstimationSettings())
        assert fit.pooled
        ours = (time.process_time() - began) * (fit.pooled.error / fit.data_se) ** 2

        runs, given_up = _peer_runs(binary, folder, write_inputs(problem, folder))
        yield Row(f"{name} model: runs that the peer gave up, left out of its time", given_up)
        means = [run.trace[run.trace.t > BURN_IN_UPDATES][problem.labels].mean() for run in runs]
        seconds = np.mean([run.watched.cpu for run in runs])
        theirs = seconds * np.var(means, axis=0, ddof=1) / fit.data_se**2
        # In squared standard errors, so that terms compare.
        yield Row(
            f"{name} model: variance × time, each one's worst term", ours.max(), theirs.max(), "s"
        )
        least = (theirs / ours).argmin()
        yield Row(
            f"{name} model: least gain, {problem.labels[least]}", ours[least], theirs[least], "s"
        )


def _peer_runs(binary: Path, folder: Path, inputs: str) -> tuple[list[PeerRun], int]:
    runs = []
    for attempt in range(1, 10 * _PEER_RUNS):
        if run := run_peer(binary, folder, inputs, Ssteps=50):
            runs.append(run)
        else:
            time.sleep(1)  # it takes its seed from the clock
        if len(runs) == _PEER_RUNS:
            return runs, attempt - _PEER_RUNS
    raise SystemExit(f"EstimNetDirected nearly always gives up; see {folder / 'peer.log'}")


def against_ergmx(folder: Path, models: Sequence[Path], python: Path) -> Iterator[Row]:
    """Each model names its terms as statnet does. Our tolerance is the error that ergmx reached."""
    for model in models:
        config = load_config(model)
        problem, _ = problem_task(config).compute(scheduler="sync")
        (folder / "network.json").write_text(json.dumps(_for_ergmx(problem, config.model.terms)))
        run_pipeline("run", model, folder / "run", "estimation.max_time=1")  # compiles its terms
        peer = watch([python, Path(__file__).with_name("ergmx_fit.py")], folder / "peer.log")
        error = json.loads((folder / "error.json").read_text())
        precision = {"tolerance": error, "max_t_ratio": min(2 * error, 0.3)}
        changes = [f"estimation.{key}={value}" for key, value in precision.items()]
        ours = run_pipeline("run", model, folder / "run", *changes)
        result = result_in(folder / "run")
        reached = max(row["mc_se"] / row["se"] for row in result["estimates"])
        yield Row(f"{model.stem}, error reached ({result['verdict']})", reached, error, "se")
        yield Row(f"{model.stem}, the whole command", ours.cpu, peer.cpu, "s")
        yield Row(f"{model.stem}, by the clock", ours.seconds, peer.seconds, "s")
        sampling = sum(chain["sampling_seconds"] for chain in result["chains"])
        yield Row(f"{model.stem}, our sampling alone", sampling, peer.cpu, "s")
        yield Row(f"{model.stem}, a second fit", second_fit(config, precision), peer.cpu, "s")


def second_fit(config: Config, precision: dict[str, float]) -> float:
    """CPU seconds of `pipeline.fit`, in a process that has called it before."""
    files = config.network
    fit = partial(pipeline.fit, files.edges, config.model.terms, nodes=files.nodes, quiet=True)
    fit(directed=files.directed, settings={"estimation": {"tolerance": 0.3, "max_t_ratio": 0.3}})
    before = sum(os.times()[:4])
    fit(directed=files.directed, settings={"estimation": precision})
    return sum(os.times()[:4]) - before


def start_up(folder: Path) -> Iterator[Row]:
    """CPU seconds: the least of five for each command, beside an import of pydantic and rich."""

    def least(*words: object) -> float:
        times = []
        for _ in range(5):
            before = os.times()
            subprocess.run([sys.executable, *map(str, words)], capture_output=True, check=False)
            times.append(sum(os.times()[2:4]) - sum(before[2:4]))
        return min(times)

    floor = least("-c", "from pydantic import BaseModel, Field; import rich.console")
    run = ["run", str(KARATE), "--out", str(folder / "run"), "--fresh"]
    whole = least("-m", "pipeline", *run)
    sampling = sum(chain["sampling_seconds"] for chain in result_in(folder / "run")["chains"])
    yield Row("a small fit, less its sampling", whole - sampling, unit="s")
    commands = {"--help": ["--help"], "terms": ["terms"], "status": ["status", str(run[3])]}
    for name, words in (commands | {"a mistyped key": [*run, "--set", "model.trems=1"]}).items():
        yield Row(name, least("-m", "pipeline", *words), floor, "s")
    with tempfile.TemporaryDirectory() as empty:
        command = ["env", f"NUMBA_CACHE_DIR={empty}", sys.executable, "-m", "pipeline", *run]
        yield Row("the first fit, by the clock", watch(command, folder / "log").seconds, unit="s")


def many_networks(folder: Path) -> Iterator[Row]:
    """CPU seconds for each network of 50 nodes: of 1,000, and of 40 with a chain each."""
    terms = ["Arc", "Reciprocity", "AltInStars", "AltKTrianglesT", "Matching(group)"]
    keys = {"theta": [-3.2, 1.5, -0.3, 0.4, 1], "nodes": 50, "attributes": {"group": {"levels": 3}}}
    model = folder / "model.toml"
    model.write_text(tomli_w.dumps({"model": {"terms": terms}, "simulate": keys}))
    run = partial(run_pipeline, "simulate", model)
    shared = run(folder / "shared", "simulate.networks=1000").cpu / 1000
    apart = run(folder / "apart", "simulate.networks=40", "simulate.chains=40").cpu / 40
    yield Row("a network, beside one with a chain of its own", shared, apart, "s")


def segments(folder: Path) -> Iterator[Row]:
    changes = "estimation.tolerance=0.001", f"estimation.max_time={_SAMPLING_SECONDS}"
    run_pipeline(
        "run", SCHOOL, folder / "run", *changes, "estimation.chains=2", "cluster.workers=2"
    )
    yield time_outside_sampler("400 nodes", folder / "run", _SAMPLING_SECONDS)


def _for_ergmx(problem: Problem, terms: Sequence[str]) -> dict[str, object]:
    used = matrix_columns(problem.terms)
    return {
        "directed": problem.ties.directed,
        "nodes": len(problem.ties.ids),
        "arcs": problem.ties.arcs.tolist(),
        "attributes": {
            a.column: problem.model.attributes[:, k].tolist() for k, a in enumerate(used)
        },
        "formula": " + ".join(terms),
    }
