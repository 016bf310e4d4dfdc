"""The tasks that fit one network, which may first be simulated."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.config.estimation import EstimationSettings
from pipeline.errors import NoEstimateError
from pipeline.preprocess.formula.terms import ModelTerm
from pipeline.preprocess.model.problem import Problem
from pipeline.workflows.fit.rounds import fit_in_memory
from pipeline.workflows.simulate.draw import Design, ExplosionError, draw_network


def study_one(
    design_path: Path,
    terms: Sequence[ModelTerm],
    theta: np.ndarray,
    settings: EstimationSettings,
    stream: Sequence[int],
) -> dict[str, Any]:
    """Draw a network and fit it. The outcome is a verdict, "no_estimate" or "exploded"."""
    began, design = time.thread_time(), Design.load(design_path)
    design = design._replace(parameters=design.parameters._replace(theta=theta))
    try:
        drawn = draw_network(design, *stream)
    except ExplosionError as error:
        return {"outcome": "exploded", "reason": str(error)}
    result = {"ties": len(drawn.arcs), "stationary": drawn.stationary}
    problem = Problem(terms, design.ties, design.model, design.rules).as_observed(drawn.arcs)
    return result | fit_one(problem, settings, stream) | {"seconds": time.thread_time() - began}


def fit_one(
    problem: Problem, settings: EstimationSettings, stream: Sequence[int]
) -> dict[str, Any]:
    """Fit a network in memory. The outcome is a verdict or "no_estimate"."""
    seed = int(np.random.SeedSequence(stream).generate_state(1)[0])
    try:
        fit, drawn = fit_in_memory(problem, settings.model_copy(update={"seed": seed}))
    except NoEstimateError as error:
        return {"outcome": "no_estimate", "reason": str(error).partition("\n")[0]}
    return {
        "outcome": fit.verdict,
        "reason": " ".join(fit.reasons[:1]),
        "estimate": fit.estimate,
        "se": np.sqrt(fit.covariance.diagonal()),
        "se_method": fit.se_method,
        "degree_p": drawn.start.degree_p,
    }
