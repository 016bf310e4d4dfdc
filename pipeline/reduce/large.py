"""The routes for networks too large to simulate at a fixed θ for hundreds of relaxation times.

The estimate is the controller's mean θ once it has stopped drifting. Its covariance comes by
*response*: since dE[z]/dθ is the Fisher information, shifting the statistics that the controller
aims at moves θ by the covariance times the shift. Without that, there is only an upper *bound*.
"""

import math
from dataclasses import replace

import numpy as np

from pipeline.chains.schedule import Schedule, SideRun, Stage, sweep
from pipeline.matrices import degenerate_terms, inverse
from pipeline.preprocess.formula.remedies import remedy
from pipeline.reduce import settling
from pipeline.reduce.draws import Decision, Draws, Fit
from pipeline.reduce.equilibrium import (
    BOUND_DRAWS_A_TERM,
    controller_stage,
    covariance_bound,
    mean_theta,
)
from pipeline.reduce.pooling import pool
from pipeline.reduce.running_off import why_no_estimate
from pipeline.reduce.settling import Limits
from pipeline.words import FEWER_HUBS

DEFAULT_TOLERANCE = {"response": 1 / 3, "bound": 0.5}
_NEGLIGIBLE_SHARE = 0.01  # of an estimate, where only a bound on its standard error is known
_FIRST_SWEEPS = 16
_RESPONSE_SWEEPS, _MOST_RESPONSE_SWEEPS = 16, 200
_RESPONSE_TOLERANCE = 0.1  # of a variance, so half that of a standard error
_CHECK_SWEEPS = 24
_FEWEST_SWEEPS = 32  # the response route's θ is correlated over about a sweep, and must be batched


def first_stage(drawn: Draws) -> Stage:
    length = _sweep(drawn)
    horizon = min(length / 4, max(200_000, length / 32))
    theta, sweeps = drawn.start.theta.tolist(), min(_FIRST_SWEEPS, _budget(drawn))
    return controller_stage("equilibrium", sweeps * length, horizon, horizon / 2, theta=theta)


def sweeps_for_bound(drawn: Draws) -> int:
    """The fewest sweeps whose second half gives a bound on the covariance, with some to spare."""
    draws = 2.1 * BOUND_DRAWS_A_TERM * drawn.n_estimated / len(drawn.chains)
    return math.ceil(draws * first_stage(drawn).interval / _sweep(drawn))


def assess(drawn: Draws) -> Fit | None:
    """The best estimate that the draws so far give."""
    fit = mean_theta(drawn, len(drawn.schedule.stages) - 1)
    if fit is None or fit.window is None:
        return None
    response = _read_response(drawn)
    if response and not degenerate_terms(response[0]).any():
        return replace(fit, data_covariance=response[0], se_method="response")
    bound = covariance_bound(fit.window)
    return fit if bound is None else replace(fit, data_covariance=bound, se_method="upper_bound")


def decide(drawn: Draws, route: str) -> Decision:
    """Give the fit so far and the next schedule, once all runs have finished this one."""
    schedule, fit = drawn.schedule, assess(drawn)
    assert fit
    if faults := unsettled(drawn, fit, route):
        stage, budget = schedule.stages[-1], _budget(drawn)
        if stage.draws < (most := int(budget * _sweep(drawn) / stage.interval)):
            return Decision(fit.judged("not_converged", *faults), schedule.lengthened(1.3, most))
        advice = f"The chains used their {budget:,.0f} sweeps each; raise estimation.max_sweeps."
        return Decision(fit.judged("not_converged", *faults, advice))
    if no_estimate := why_no_estimate(drawn, fit):
        return Decision(fit.judged("not_converged", no_estimate))
    if route == "bound":
        return _unchecked(fit, 'Set estimation.route = "response" to measure them and check.')
    response = _read_response(drawn)
    if failed := [name for name in drawn.lost_side_runs if name.startswith("response")]:
        why = drawn.lost_side_runs[failed[0]]
        return _unchecked(fit, f"A run to measure them was lost: {why}.")
    if response is None:
        return _waiting(fit, _with_side_runs(schedule, _response_side_runs(drawn, fit)))
    if len(rough := _rough_directions(drawn, response[1])):
        names = [_response_name(k, sign) for k in rough for sign in (1, -1)]
        longer = {name: _lengthened(schedule.side_runs[name]) for name in names}
        return _waiting(fit, _with_side_runs(schedule, longer))
    if fit.se_method != "response":
        terms = drawn.named(degenerate_terms(response[0]))
        why = f"no standard errors can be had for {terms} (the covariance is not positive definite)"
        return _unstable(drawn, fit, why)
    if not any(name.startswith("check") for name in schedule.side_runs):
        return _waiting(fit, _with_side_runs(schedule, _check_side_runs(drawn, fit)))
    if (strayed := _strayed(drawn, fit)).any():
        return _unstable(
            drawn, fit, f"left free, the chains left the observed {drawn.named(strayed)}"
        )
    if (vague := response[1] > _RESPONSE_TOLERANCE).any():
        warning = f"The standard errors of {drawn.named(vague)} are uncertain by more than 5%."
        fit = replace(fit, warnings=(warning,))
    return Decision(fit.judged("converged"))


def unsettled(drawn: Draws, fit: Fit, route: str) -> list[str]:
    """What keeps the controller's mean θ from being final."""
    assert fit.pooled
    assert fit.window
    # Until the response is known, the regression's standard errors are nearer than the bound.
    se = (fit if fit.se_method == "response" else Fit.at_start(drawn.start)).data_se
    tolerance = drawn.settings.tolerance or DEFAULT_TOLERANCE[route]
    allowed = negligible = tolerance * se
    if route == "bound" and drawn.settings.tolerance is None:
        # Noise may be as large as the bound allows, but a trend would go on.
        negligible = np.maximum(negligible, _NEGLIGIBLE_SHARE * abs(fit.estimate))
        allowed = np.maximum(negligible, tolerance * fit.data_se)
    if route == "response" and not drawn.schedule.side_runs:
        # The real ones are often twice as large, and then need a quarter of the draws.
        allowed = np.full_like(se, np.inf)
    faults = settling.faults(drawn, fit.pooled, fit.window, Limits(drift=negligible, error=allowed))
    stage = drawn.schedule.stages[-1]
    if route == "response" and stage.draws * stage.interval < _FEWEST_SWEEPS * _sweep(drawn):
        faults.append("The chains are still too short for their Monte Carlo error to be known.")
    if fit.se_method == "pseudolikelihood":
        faults.append("There are too few draws for standard errors.")
    return faults


def _sweep(drawn: Draws) -> int:
    return sweep(drawn.start.sweep, at_least=4000)


def _budget(drawn: Draws) -> float:
    """The number of sweeps that a chain may make."""
    return drawn.settings.max_sweeps or float(np.clip(3e9 / _sweep(drawn), 50, 10_000))


def _waiting(fit: Fit, schedule: Schedule) -> Decision:
    reason = "The estimates have settled, but their standard errors and last check are unfinished."
    return Decision(fit.judged("not_converged", reason), schedule)


def _unchecked(fit: Fit, advice: str) -> Decision:
    return Decision(
        fit.judged(
            "equilibrium",
            "The estimates have settled while the statistics were held at the observed ones. The "
            "network is too large to check that the plain model stays there when left free.",
            f"The standard errors are upper bounds, often several times too wide. {advice}",
        )
    )


def _unstable(drawn: Draws, fit: Fit, why: str) -> Decision:
    change = remedy(drawn.labels, drawn.start.weighted_forms)
    return Decision(
        fit.judged(
            "not_converged",
            f"The model is unstable here: {why}.",
            "The estimate holds only while the statistics are kept near the observed ones. Fit on "
            f"folds, or try {change}, or {FEWER_HUBS}.",
        )
    )


def _with_side_runs(schedule: Schedule, side_runs: dict[str, SideRun]) -> Schedule:
    return schedule.changed(side_runs=schedule.side_runs | side_runs)


def _lengthened(side_run: SideRun) -> SideRun:
    return side_run.model_copy(update={"stage": side_run.stage.lengthened(2)})


def _response_name(direction: int, sign: int) -> str:
    return f"response{direction + 1}{'up' if sign > 0 else 'down'}"


def _whitening(drawn: Draws) -> np.ndarray:
    """R, with R′R the regression's information. Its rows are the directions of the shifts."""
    information = drawn.start.information
    scale = np.sqrt(information.diagonal())
    return np.linalg.cholesky(information / np.outer(scale, scale)).T * scale


def _shift_sizes(drawn: Draws) -> np.ndarray:
    """The shifts, in standard deviations, that move the ties' log-odds by about 0.1."""
    reach = np.sqrt(drawn.start.events)
    return np.clip(0.1 * reach, np.minimum(0.4 * reach, 5.0), 60.0)


def _response_side_runs(drawn: Draws, fit: Fit) -> dict[str, SideRun]:
    length, chains = _sweep(drawn), list(drawn.chains)
    theta = drawn.everywhere(fit.estimate, drawn.start.theta)
    side_runs = {}
    for k, shift in enumerate(_whitening(drawn) * _shift_sizes(drawn)[:, None]):
        for sign in (1, -1):
            goal = drawn.everywhere(sign * shift, 0.0)
            stage = controller_stage(
                "response",
                _RESPONSE_SWEEPS * length,
                length / 6,
                length / 8,
                theta=theta,
                goal=goal,
            )
            side_run = SideRun(
                chain=chains[k % len(chains)], fork=drawn.schedule.draws, stage=stage
            )
            side_runs[_response_name(k, sign)] = side_run
    return side_runs


def _read_response(drawn: Draws) -> tuple[np.ndarray, np.ndarray] | None:
    """The estimate's covariance, and the relative error of each direction's variance."""
    root, sizes, columns, errors = _whitening(drawn), _shift_sizes(drawn), [], []
    for k, size in enumerate(sizes):
        sides = [drawn.side_runs.get(_response_name(k, sign), np.empty(0)) for sign in (1, -1)]
        stage = getattr(drawn.schedule.side_runs.get(_response_name(k, 1)), "stage", None)
        n = min(map(len, sides))
        if stage is None or n * stage.interval < 0.9 * _RESPONSE_SWEEPS * _sweep(drawn):
            return None
        up, down = (drawn.trace(rows[n // 2 : n]).theta[:, drawn.start.estimated] for rows in sides)
        pooled = pool(((up - down) @ root.T / (2 * size))[None], longest_batches=True)
        columns.append(pooled.mean)
        # Batches this short miss the slowest noise, which is about 1 / size for a sweep or ten.
        floor = np.sqrt(4 * _sweep(drawn) / (n * stage.interval)) / size
        errors.append(max(pooled.error[k], floor))
    response, precision = np.array(columns), np.array(errors)[:, None] ** -2.0
    # Each entry off the diagonal was measured twice.
    symmetric = (response * precision + (response * precision).T) / (precision + precision.T)
    back = np.linalg.inv(root / abs(root).max(axis=0)) / abs(root).max(axis=0)[:, None]
    return back @ symmetric @ back.T, np.array(errors) / abs(response.diagonal())


def _rough_directions(drawn: Draws, errors: np.ndarray) -> np.ndarray:
    stages = [drawn.schedule.side_runs[_response_name(k, 1)].stage for k in range(len(errors))]
    sweeps = np.array([stage.draws * stage.interval for stage in stages]) / _sweep(drawn)
    return np.flatnonzero((errors > _RESPONSE_TOLERANCE) & (sweeps < _MOST_RESPONSE_SWEEPS))


def _check_side_runs(drawn: Draws, fit: Fit) -> dict[str, SideRun]:
    stage = Stage(
        phase="check",
        draws=8 * _CHECK_SWEEPS,
        update_interval=500,
        updates_per_draw=_sweep(drawn) // 4000,
        theta=drawn.everywhere(fit.estimate, drawn.start.theta),
        max_deviation=(20 * np.sqrt(inverse(fit.data_covariance).diagonal())).tolist(),
    )
    return {
        f"check{chain + 1}": SideRun(chain=chain, fork=drawn.schedule.draws, stage=stage)
        for chain in list(drawn.chains)[:2]
    }


def _strayed(drawn: Draws, fit: Fit) -> np.ndarray:
    """The statistics on which a free chain went beyond the spread that the covariance implies."""
    spread = np.sqrt(inverse(fit.data_covariance).diagonal())
    strayed = np.zeros(drawn.n_estimated, bool)
    for name in (name for name in drawn.schedule.side_runs if name.startswith("check")):
        if name in drawn.lost_side_runs:
            return ~strayed
        trace = drawn.trace(drawn.side_runs[name])
        dz = trace.dz[len(trace.rows) // 2 :, drawn.start.estimated]
        # A stable chain's squared distance is near the number of terms, whatever the size.
        distance = np.einsum("dt,ts,ds->d", dz, fit.data_covariance, dz).mean()
        if trace.extra("escaped").any() or distance > 3 * drawn.n_estimated + 12:
            reach = abs(trace.dz[:, drawn.start.estimated]).max(axis=0) / spread
            strayed |= reach >= 0.7 * reach.max()
    return strayed
