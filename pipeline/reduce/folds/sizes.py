"""How many folds a fit has, how many of them get a chain, and how precise it must be."""

import math

import numpy as np

from pipeline.config.estimation import EstimationSettings
from pipeline.preprocess.model.start import Start
from pipeline.reduce import exact
from pipeline.reduce.draws import Draws

_USUAL_FOLDS, _FEWEST_FOLDS, _RATIO = 16, 4, 4
_FEWEST_ARCS = 30  # in a fold of the usual number
_USUALLY_USED, _MOST_USED = 16, 64
_FEWEST_EVENTS = 12  # that should inform the rarest term, in the folds used
# The most that a sweep of one fold may cost, in units of `Start.cost`: twice this when large.
_SWEEP_COST = 8000
# Beyond this many folds, reading the network is much of a task, so an early answer uses few.
_MANY_FOLDS, _USED_EARLY = 4096, 4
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


def folds_used(settings: EstimationSettings, start: Start, n_folds: int) -> int:
    """The first so many. More than the usual are used for a rare term, or where all are cheap."""
    used, is_wanted = _USUALLY_USED, n_folds == wanted_folds(settings, start)
    if is_wanted and default_folds(start) <= _USUAL_FOLDS:
        used = n_folds
    if not is_wanted and n_folds > _MANY_FOLDS:
        used = _USED_EARLY
    for_rare_terms = math.ceil(_FEWEST_EVENTS * n_folds / start.events.min())
    used = min(max(used, for_rare_terms), _MOST_USED if is_wanted else _MOST_USED // 2)
    if settings.folds_used:
        used = settings.folds_used if is_wanted else min(settings.folds_used, used)
    return min(used, n_folds)


def numbers_of_folds(drawn: Draws) -> list[int]:
    """In the order tried. Many folds settle soonest, and give the next fit its start.

    The last is tried only if all before it failed.
    """
    numbers = [wanted_folds(drawn.settings, drawn.start)]
    is_large_enough = drawn.start.n_arcs >= _USUAL_FOLDS * _FEWEST_ARCS
    while len(numbers) < 2 or (numbers[0] <= _USUAL_FOLDS and is_large_enough):
        if drawn.start.rejects_outside_fold:
            break
        numbers.insert(0, _RATIO * numbers[0])
    return [*numbers, _RATIO * numbers[0]]


def tolerance_on_folds(drawn: Draws, n_folds: int, used: int) -> float:
    """Of the pooled standard error: as on the whole network, where that is cheap.

    Never more than the usual share of one fold's error, so the draws are as many as usual.
    """
    settings, start, usual = drawn.settings, drawn.start, exact.DEFAULT_TOLERANCE
    most = min(usual * math.sqrt(used), _MOST_TOLERANCE)
    if settings.tolerance or n_folds != wanted_folds(settings, start):
        return settings.tolerance or most
    sweep = start.n_arcs * start.cost * used / n_folds
    return min(usual * math.sqrt(max(sweep / _CHEAP_SWEEP, 1)), most)
