"""The last checks of a fit, and advice on its terms, whichever route gave it."""

from dataclasses import replace

import numpy as np

from ergm_kernels.terms.curved import DECAY_LIMITS
from pipeline.preprocess.formula.remedies import remedy, weighted_instead
from pipeline.reduce.draws import Draws, Fit

_MOST_INFLATION = 100


def with_advice(drawn: Draws, fit: Fit) -> Fit:
    if advice := _on_running_away(drawn, fit):
        fit = replace(fit, reasons=(*fit.reasons, advice))
    if fit.verdict == "not_converged":
        return fit
    (low, high), is_decay = DECAY_LIMITS, drawn.start.is_decay[drawn.start.estimated]
    if (vague := is_decay & (4 * fit.data_se > high - low)).any():
        reason = (
            f"The data say next to nothing about {drawn.named(vague)}: a 95% interval would be "
            f"wider than the whole range from {low:g} to {high:g}. Give a decay, and fixed=TRUE."
        )
        return fit.judged("not_converged", reason)
    if drawn.start.given_degrees:
        fit = replace(fit, reasons=("It is conditional on every node's degree.", *fit.reasons))
    inflation = variance_inflation(drawn, fit)
    if not (inflated := inflation > _MOST_INFLATION).any():
        return fit
    warning = (
        f"The effects of {drawn.named(inflated)} are hard to tell apart from the other terms': "
        f"variance inflation is up to {inflation.max():,.0f}. Read them together, or remove one."
    )
    return replace(fit, warnings=(*fit.warnings, warning))


def _on_running_away(drawn: Draws, fit: Fit) -> str:
    start, settings = drawn.start, drawn.settings
    if drawn.most_diverged and start.arc_term < 0 and not start.swaps:
        return "Nothing keeps the number of ties in check: estimate Arc (or Edge, or edges) too."
    if drawn.most_diverged and settings.method == "paper":
        step = "learning_rate" if settings.paper.update == "borisenko" else "aca_ee or comp_c"
        return f"Lower estimation.paper.{step}, or use the default method, which needs no tuning."
    if drawn.most_diverged:
        return f"Try {remedy(drawn.labels, start.weighted_forms)}."
    was_given_up = fit.n_folds != 1 and drawn.schedule.stages and not settings.folds
    instead = weighted_instead(drawn.labels, start.weighted_forms)
    if was_given_up and instead and instead not in " ".join(fit.reasons):
        return f"Plain counts often make whole networks run away, so try {instead}."
    return ""


def variance_inflation(drawn: Draws, fit: Fit) -> np.ndarray:
    """How many times each estimate's variance exceeds what it would be beside the density alone."""
    information = np.linalg.pinv(fit.data_covariance / np.outer(fit.data_se, fit.data_se))
    inflation, start = information.diagonal(), drawn.start
    if start.arc_term < 0:
        return inflation
    density = information[start.estimated[: start.arc_term].sum()]
    return inflation - density**2 / density[start.estimated[: start.arc_term].sum()]
