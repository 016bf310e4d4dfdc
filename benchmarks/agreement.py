"""The paper's method, with each sampler and update, against the default method on one network."""

import itertools
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import Row
from benchmarks.small import paper_network
from pipeline.config.estimation import EstimationSettings, PaperSettings
from pipeline.workflows.fit.rounds import fit_in_memory

_EE_STEPS = 6000
_SETTINGS = {
    # It accepts so little that θ swings widely at the usual step sizes, which biases its mean.
    "basic": {"comp_c": 0.001, "learning_rate": 0.0001},
    "ifd": {"comp_c": 0.003, "learning_rate": 0.0003},
    "tnt": {"comp_c": 0.003, "learning_rate": 0.0003},
}


def paper_method(folder: Path) -> Iterator[Row]:
    problem = paper_network("binary")
    default, _ = fit_in_memory(problem, EstimationSettings())
    for sampler, update in itertools.product(_SETTINGS, ("original", "borisenko")):
        keys = {"sampler": sampler, "update": update, "ee_steps": _EE_STEPS, **_SETTINGS[sampler]}
        paper = PaperSettings.model_validate(keys)
        settings = EstimationSettings(method="paper", paper=paper, chains=1, tolerance=0.2)
        fit, _ = fit_in_memory(problem, settings)
        gap = abs(fit.estimate - default.estimate) / default.data_se
        work = f"{sampler}, {update} ({fit.verdict})"
        yield Row(f"{work}: largest gap, {problem.labels[gap.argmax()]}", gap.max(), unit="se")
