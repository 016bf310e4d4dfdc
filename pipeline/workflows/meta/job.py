"""Running a meta-analysis into a folder."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import chdtrc

from pipeline.config.load import Config
from pipeline.errors import InputError, NoEstimateError
from pipeline.files import plain
from pipeline.preprocess.download import fetch_missing
from pipeline.preprocess.graph import NetworkSource, memory_of_chain, problem_task
from pipeline.preprocess.model.degree_test import closure_terms
from pipeline.preprocess.model.problem import Problem
from pipeline.preprocess.model.splitting import each_network
from pipeline.reduce.samples.random_effects import random_effects
from pipeline.store.identity import meta_identity, model_identity
from pipeline.store.layout import META
from pipeline.store.meta import UNDONE, write_meta
from pipeline.store.own_files import OwnFiles
from pipeline.store.records import FORMAT_VERSION
from pipeline.version import __version__
from pipeline.words import counted
from pipeline.workflows.reporter import Reporter
from pipeline.workflows.simulate.batch import open_batch
from pipeline.workflows.study.scores import USABLE
from pipeline.workflows.study.task import fit_one

_MOST_REASONS, _LEVEL = 3, 0.05


def run_meta(
    config: Config,
    out: Path,
    reporter: Reporter,
    write_report: Callable[[OwnFiles, dict[str, Any]], None],
    *,
    fresh: bool = False,
    client: Any = None,
    source: NetworkSource | None = None,
) -> dict[str, Any]:
    """Fit each network that is not fitted yet, and return the contents of meta.json."""
    if source is None:
        fetch_missing(config.network, progress=not reporter.quiet)
    problem, reading = problem_task(config, source).compute(scheduler="sync")
    if reading.network.get("networks", 1) < 2 or reading.network["series"]:
        raise InputError(
            "A meta-analysis needs a sample of networks, and a model with no temporal term. Give "
            "several files or graphs, or set network.by to the column that names each network."
        )
    for note in reading.notes:
        reporter.say(note)
    for warning in reading.warnings:
        reporter.warn(warning)
    parts, settings = list(each_network(problem)), config.estimation
    tasks = {
        str(k): partial(fit_one, one, settings, (settings.seed, k)) for k, one in enumerate(parts)
    }
    identity = meta_identity(config) | model_identity(config, problem)
    data = config.network.data_files if source is None else None
    with open_batch("meta", out, identity, fresh, META, data) as batch:
        found = batch.run(tasks, config, max(map(memory_of_chain, parts)), reporter, client)
        undone = {"outcome": UNDONE, "reason": "max_time ran out; the same command goes on."}
        fits = [
            _described(one) | found.get(key, undone) for key, one in zip(tasks, parts, strict=True)
        ]
        for fit in fits:
            fit["used"] = fit["outcome"] in USABLE
        meta = plain(
            {
                "format_version": FORMAT_VERSION,
                "network": reading.network,
                "warnings": reading.warnings,
                "terms": problem.labels,
                "canonical": {term.label: term.canonical for term in problem.terms},
                "fixed": {t.label: t.fixed for t in problem.terms if t.fixed is not None},
                "constraints": config.constraints.model_dump(exclude_defaults=True),
                "estimates": _pooled(problem, fits),
                "degree_test": _degree_test(problem, fits),
                "fits": fits,
                "seed": settings.seed,
                "version": __version__,
            }
        )
        write_meta(batch.folder.files, meta)
        write_report(batch.folder.files, meta)
    return dict(meta)


def _degree_test(problem: Problem, fits: list[dict[str, Any]]) -> dict[str, Any] | None:
    """Combine the networks' tests for hubs, by Fisher's method."""
    if not (own := [fit["degree_p"] for fit in fits if fit.get("degree_p") is not None]):
        return None
    p = chdtrc(2 * len(own), -2 * np.log(np.maximum(own, 1e-300)).sum())
    return {"p": p, "terms": np.array(problem.labels)[closure_terms(problem) & (p < _LEVEL)]}


def _described(problem: Problem) -> dict[str, Any]:
    ties = problem.ties
    return {"network": ties.network_names[0], "nodes": len(ties.ids), "ties": len(ties.arcs)}


def _pooled(problem: Problem, fits: list[dict[str, Any]]) -> list[dict[str, Any]]:
    used = [fit for fit in fits if fit["used"]]
    if len(used) < 2:
        reasons = [f"  {fit['network']}: {fit['reason']}" for fit in fits if not fit["used"]]
        raise NoEstimateError(
            f"Only {len(used)} of {counted(len(fits), 'network')} could be fitted, and pooling "
            "needs two. `run` fits them all together, however small they are.\n"
            + "\n".join(reasons[:_MOST_REASONS])
        )
    estimates, errors = (np.array([fit[key] for fit in used]).T for key in ("estimate", "se"))
    labels = np.array(problem.labels)[np.isnan(problem.fixed)]
    return [
        {"term": label} | random_effects(own, se)
        for label, own, se in zip(labels, estimates, errors, strict=True)
    ]
