"""The paper's method, with each sampler and update, against the default method on one network."""

import itertools
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import Row
from benchmarks.small import paper_network
from pipeline.config.estimation import EstimationSettings, PaperSettings
from pipeline.run.in_memory import fit_in_memory

_EE_STEPS = {"basic": 2000, "ifd": 1000, "tnt": 1000}


def paper_method(folder: Path) -> Iterator[Row]:
    problem = paper_network("binary")
    default, _ = fit_in_memory(problem, EstimationSettings())
    for sampler, update in itertools.product(_EE_STEPS, ("original", "borisenko")):
        keys = {"sampler": sampler, "update": update, "ee_steps": _EE_STEPS[sampler]}
        paper = PaperSettings.model_validate(keys)
        settings = EstimationSettings(method="paper", paper=paper, chains=1, tolerance=0.2)
        fit, _ = fit_in_memory(problem, settings)
        gap = abs(fit.estimate - default.estimate) / default.fisher_se
        work = f"{sampler}, {update}, {paper.ee_steps} steps ({fit.verdict})"
        yield Row(f"{work}: largest gap, {problem.labels[gap.argmax()]}", gap.max(), unit="se")
