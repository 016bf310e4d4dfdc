"""Where pairs are independent, the pseudo-likelihood over dyads is the likelihood."""

import math
from typing import Any

from pipeline.config.estimation import EstimationSettings
from pipeline.preprocess.model.start import Start

_CRITERIA = ("log_likelihood", "mc_se", "aic", "bic", "parameters", "pairs", "relative", "reason")
NO_CRITERIA: dict[str, Any] = dict.fromkeys((*_CRITERIA, "held_out", "clic"))


def has_closed_form(settings: EstimationSettings, start: Start) -> bool:
    return start.is_independent and settings.closed_form and settings.method != "paper"


def as_planned(settings: EstimationSettings, start: Start) -> EstimationSettings:
    """Give the planner's settings. For a closed form it runs the pseudo-likelihood alone."""
    is_regression = has_closed_form(settings, start)
    return settings.model_copy(update={"method": "mple"}) if is_regression else settings


def by_likelihood(start: Start, value: float, error: float, pairs: int) -> dict[str, Any]:
    """The criteria that follow from a log-likelihood over so many observed pairs."""
    terms = int(start.estimated.sum())
    return {
        "log_likelihood": value,
        "mc_se": error,
        "aic": 2 * (terms - value),
        "bic": terms * math.log(pairs) - 2 * value,
        "parameters": terms,
        "pairs": pairs,
        "relative": start.given_degrees,
    }
