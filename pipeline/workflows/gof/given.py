"""Parameters from elsewhere, such as a paper's, in place of a fit's estimates."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ergm_kernels.counting.statistics import statistics
from pipeline.chains.checkpoints import Checkpoints
from pipeline.config.gof import GofSettings
from pipeline.errors import InputError
from pipeline.preprocess.model.dyad_scores import FORBIDDING
from pipeline.preprocess.model.start import Start
from pipeline.store.result import theta_of
from pipeline.words import listing
from pipeline.workflows.given_theta import given_theta

Json = Mapping[str, Any]


def at_given_theta(result: Json, settings: GofSettings, store: Checkpoints) -> dict[str, Any]:
    """Restate a result as if a whole fit of the plain model had given `gof.theta`."""
    if settings.last_networks:
        raise InputError("gof.last_networks checks the fit's own chains, so it takes no gof.theta.")
    start, rows = store.shared("start", Start), result["estimates"]
    theta = given_theta(
        "gof.theta", settings.theta, result["terms"], theta_of(result), start.estimated
    )
    observed = [row["observed"] for row in rows]
    if len(start.curved):  # another decay makes other statistics
        observed = statistics(store.graph(), store.prepared().at(theta)[0]).tolist()
    values = np.where(theta > FORBIDDING, theta, -np.inf).tolist()
    rows = [
        row | {"estimate": value, "observed": count}
        for row, value, count in zip(rows, values, observed, strict=True)
    ]
    return {**result, "estimates": rows, "folds": 1, "taper": None, "chains": []}


def marked_as_given(gof: Json, result: Json) -> dict[str, Any]:
    theta = {row["term"]: row["estimate"] for row in result["estimates"]}
    values = listing(f"{term} = {value:.4g}" for term, value in theta.items())
    return {
        **gof,
        "title": gof["title"].replace("Goodness of fit", "Goodness of fit at given parameters"),
        "basis": "given" if gof["basis"] == "model" else gof["basis"],
        "notes": [f"This is not of the fit's estimates, but of {values}.", *gof["notes"]],
        "theta": theta,
    }
