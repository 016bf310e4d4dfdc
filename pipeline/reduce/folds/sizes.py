"""How many folds a fit has, how many of them get a chain, and how precise it must be."""

import math

import numpy as np

from pipeline.config.estimation import EstimationSettings
from pipeline.preprocess.model.start import Start
from pipeline.reduce import exact

_USUAL_FOLDS, _FEWEST_FOLDS = 16, 4
_FEWEST_ARCS = 30  # in a fold of the usual number
_FIRST_USED, _MOST_UNPAIRED = 16, 64
# The most that a sweep of one fold may cost, in units of `Start.cost`: twice this when large.
_SWEEP_COST = 8000
_CHEAP_SWEEP = 3000  # of all the folds used
_MOST_TOLERANCE = 0.2  # which adds 2% to a standard error


def default_folds(start: Start) -> int:
    """The fewest folds, of 4, 16, 32, 64 and so on, that are quick. The model plays no part."""
    if start.n_arcs < _USUAL_FOLDS * _FEWEST_ARCS:
        return _FEWEST_FOLDS
    if start.rejects_outside_fold:  # more would only be slower
        return _USUAL_FOLDS
    affordable = _SWEEP_COST * np.clip(np.sqrt(start.n_arcs / 100_000), 1, 2)
    return max(_USUAL_FOLDS, 2 ** math.ceil(math.log2(start.n_arcs * start.cost / affordable)))


def wanted_folds(settings: EstimationSettings, start: Start) -> int:
    return settings.folds or default_folds(start)


def folds_used(settings: EstimationSettings, start: Start, n_folds: int, can_pair: bool) -> int:
    """How many folds get a chain at first: all if they are cheap, or else the usual number."""
    is_cheap = default_folds(start) <= _USUAL_FOLDS and n_folds <= _MOST_UNPAIRED
    usual = _FIRST_USED if can_pair and not is_cheap else _MOST_UNPAIRED
    return min(settings.folds_used or usual, n_folds)


def unpaired_tolerance(
    settings: EstimationSettings, start: Start, n_folds: int, used: int
) -> float:
    """The Monte Carlo error allowed, as a share of one fold's standard error.

    It is as on the whole network where that is cheap, and never more than the usual share.
    """
    usual, sweep = exact.DEFAULT_TOLERANCE, start.n_arcs * start.cost * used / n_folds
    pooled = min(usual * math.sqrt(min(max(sweep / _CHEAP_SWEEP, 1), used)), _MOST_TOLERANCE)
    return (settings.tolerance or pooled) / math.sqrt(used)
