"""The gain in log-likelihood from one θ to another, by chains on the way (Gelman and Meng 1998).

The log-likelihood's slope is minus the mean of dz, with or without missing ties. It is integrated
along the straight line by Gauss and Legendre's rule.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pipeline.chains.schedule import Schedule, SideRun, Stage, sweep
from pipeline.chains.trace import Trace
from pipeline.preprocess.model.start import Start
from pipeline.reduce.pooling import pool

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_FIRST_DRAWS = 160
_ERROR_WANTED = 0.1
_AFFORDABLE = 30e6  # in units of `Start.cost`; or the fit's own proposals, if those are more


class Gain(NamedTuple):
    value: float
    error: float
    schedule: Schedule | None  # longer chains, if they are wanted


def first_schedule(start: Start, origin: np.ndarray, theta: np.ndarray) -> Schedule:
    stage = Stage.of("free", _FIRST_DRAWS, sweep(start.sweep, at_least=500))
    points = [{"theta": (origin + (x + 1) / 2 * (theta - origin)).tolist()} for x in _POINTS]
    return Schedule(
        side_runs={
            f"bridge{k}": SideRun(chain=0, fork=0, stage=stage.model_copy(update=point))
            for k, point in enumerate(points, 1)
        }
    )


def gain(
    schedule: Schedule, rows: Mapping[str, np.ndarray], way: np.ndarray, start: Start, fitted: int
) -> Gain:
    """Sum the log-likelihood's gain along `way`, in about as many proposals as the fit made."""
    runs = schedule.side_runs
    slopes = [-Trace(rows[name][len(rows[name]) // 5 :], len(way)).dz @ way for name in runs]
    pooled = [pool(slope[None, :, None]) for slope in slopes]
    value = _WEIGHTS / 2 @ [one.mean[0] for one in pooled]
    errors = _WEIGHTS / 2 * [one.error[0] for one in pooled]
    draws, error = np.array([run.stage.draws for run in runs.values()]), np.hypot.reduce(errors)
    affordable = max(_AFFORDABLE / start.cost, fitted) / runs["bridge1"].stage.interval
    if error <= _ERROR_WANTED or draws.sum() >= affordable:
        return Gain(float(value), float(error), None)
    total = min(draws.sum() * np.clip((error / _ERROR_WANTED) ** 2, 1.3, 4), 1.05 * affordable)
    # By the smoothed spread: a chain that happens to look quiet would else be left too short.
    spread = np.convolve(np.pad(errors * np.sqrt(draws), 1, "edge"), [1, 1, 1], "valid")
    factors = np.maximum(total * spread / spread.sum() / draws, 1)
    longer = {
        name: run.model_copy(update={"stage": run.stage.lengthened(factor)})
        for (name, run), factor in zip(runs.items(), factors, strict=True)
    }
    return Gain(float(value), float(error), Schedule(side_runs=longer))
