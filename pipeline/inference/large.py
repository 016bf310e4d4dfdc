"""The routes for networks too large to simulate at a fixed θ for hundreds of relaxation times.

The estimate is the controller's mean θ once it has stopped drifting. Its covariance comes by
*response*: since dE[z]/dθ is the Fisher information, shifting the statistics that the controller
aims at moves θ by the covariance times the shift. Without that, there is only an upper *bound*.
"""

from dataclasses import replace

import numpy as np

from pipeline.chains.plan import Branch, Leg, Plan
from pipeline.chains.trace import Trace
from pipeline.inference import batch_means as stats
from pipeline.inference.equilibrium import (
    controller_leg,
    covariance_bound,
    mean_theta,
    memory_complaint,
)
from pipeline.inference.evidence import Decision, Evidence, Fit
from pipeline.inference.pooling import pool

DEFAULT_TOLERANCE = {"response": 1 / 3, "bound": 0.5}
_NEGLIGIBLE_SHARE = 0.01  # of an estimate, where only a bound on its standard error is known
_RESPONSE_SWEEPS, _MOST_RESPONSE_SWEEPS = 16, 200
_RESPONSE_TOLERANCE = 0.1  # of a variance, so half that of a standard error
_CHECK_SWEEPS = 24
_FEWEST_SWEEPS = 32  # the response route's θ is correlated over about a sweep, and must be batched


def first_leg(evidence: Evidence) -> Leg:
    sweep = _sweep(evidence)
    horizon = min(sweep / 4, max(200_000, sweep / 32))
    theta = evidence.start.theta.tolist()
    return controller_leg("equilibrium", 16 * sweep, horizon, horizon / 2, theta=theta)


def assess(evidence: Evidence) -> Fit | None:
    """The best estimate that the draws so far give."""
    fit = mean_theta(evidence, len(evidence.plan.legs) - 1)
    if fit is None or fit.window is None:
        return None
    response = _read_response(evidence)
    if response and not stats.degenerate_terms(response[0]).any():
        return replace(fit, fisher=response[0], se_method="response")
    bound = covariance_bound(fit.window)
    return fit if bound is None else replace(fit, fisher=bound, se_method="upper_bound")


def decide(evidence: Evidence, route: str) -> Decision:
    """Call when every chain and branch has finished the plan."""
    plan, fit = evidence.plan, assess(evidence)
    assert fit
    if faults := unsettled(evidence, fit, route):
        leg, budget = plan.legs[-1], _budget(evidence)
        if leg.draws * leg.interval < budget * _sweep(evidence):
            return Decision(fit.judged("not_converged", *faults), plan.lengthened(1.3))
        advice = f"The chains used their {budget:,.0f} sweeps each; raise estimation.max_sweeps."
        return Decision(fit.judged("not_converged", *faults, advice))
    if route == "bound":
        return _unchecked(fit, 'Set estimation.route = "response" for real ones and a check.')
    response = _read_response(evidence)
    if failed := [name for name in evidence.lost_branches if name.startswith("response")]:
        why = evidence.lost_branches[failed[0]]
        return _unchecked(fit, f"A run for the real ones was lost: {why}.")
    if response is None:
        return _waiting(fit, _with_branches(plan, _response_branches(evidence, fit)))
    if len(rough := _rough_directions(evidence, response[1])):
        names = [_response_name(k, sign) for k in rough for sign in (1, -1)]
        longer = {name: _lengthened(plan.branches[name]) for name in names}
        return _waiting(fit, _with_branches(plan, longer))
    if fit.se_method != "response":
        terms = evidence.named(stats.degenerate_terms(response[0]))
        return _unstable(fit, f"the response of {terms} to the statistics is not positive definite")
    if not any(name.startswith("check") for name in plan.branches):
        return _waiting(fit, _with_branches(plan, _check_branches(evidence, fit)))
    if (strayed := _strayed(evidence, fit)).any():
        return _unstable(fit, f"left free, the chains left the observed {evidence.named(strayed)}")
    if (vague := response[1] > _RESPONSE_TOLERANCE).any():
        warning = f"The standard errors of {evidence.named(vague)} are uncertain by more than 5%."
        fit = replace(fit, warnings=(warning,))
    return Decision(fit.judged("converged"))


def unsettled(evidence: Evidence, fit: Fit, route: str) -> list[str]:
    """What keeps the controller's mean θ from being final."""
    assert fit.pooled
    assert fit.window
    # Until the response is known, the regression's standard errors are nearer than the bound.
    se = (fit if fit.se_method == "response" else Fit.at_start(evidence.start)).fisher_se
    tolerance = evidence.settings.tolerance or DEFAULT_TOLERANCE[route]
    allowed = negligible = tolerance * se
    if route == "bound" and evidence.settings.tolerance is None:
        # Noise may be as large as the bound allows, but a trend would go on.
        negligible = np.maximum(negligible, _NEGLIGIBLE_SHARE * abs(fit.estimate))
        allowed = np.maximum(negligible, tolerance * fit.fisher_se)
    if route == "response" and not evidence.plan.branches:
        # The real ones are often twice as large, and then need a quarter of the draws.
        allowed = np.full_like(se, np.inf)
    faults = []
    if (drifting := fit.pooled.drifting(negligible)).any():
        faults.append(f"The estimates of {evidence.named(drifting)} are still drifting.")
    if (rough := (fit.pooled.error > allowed) & ~drifting).any():
        faults.append(f"The Monte Carlo error of {evidence.named(rough)} is still too large.")
    leg = evidence.plan.legs[-1]
    if route == "response" and leg.draws * leg.interval < _FEWEST_SWEEPS * _sweep(evidence):
        faults.append("The chains are still too short for their Monte Carlo error to be known.")
    if fit.se_method == "pseudolikelihood":
        faults.append("There are too few draws for standard errors.")
    return faults + list(filter(None, [memory_complaint(fit.window)]))


def _sweep(evidence: Evidence) -> int:
    return max(evidence.start.n_arcs, 4000)


def _budget(evidence: Evidence) -> float:
    """Sweeps a chain."""
    return evidence.settings.max_sweeps or float(np.clip(3e9 / _sweep(evidence), 50, 10_000))


def _waiting(fit: Fit, plan: Plan) -> Decision:
    reason = "θ has settled, but its standard errors and the final check are not finished."
    return Decision(fit.judged("not_converged", reason), plan)


def _unchecked(fit: Fit, advice: str) -> Decision:
    return Decision(
        fit.judged(
            "tapered",
            "θ has settled while the statistics were held at the observed ones, but the network "
            "is too large to check that the plain model stays there.",
            f"The standard errors are upper bounds, often several times too wide. {advice}",
        )
    )


def _unstable(fit: Fit, why: str) -> Decision:
    return Decision(
        fit.judged(
            "tapered",
            f"The plain model is unstable here: {why}.",
            "The estimate holds while the statistics are kept near the observed ones; report it "
            "as such, or seek a plain fit with a smaller λ or a lower preprocess.max_degree.",
        )
    )


def _with_branches(plan: Plan, branches: dict[str, Branch]) -> Plan:
    return plan.changed(branches=plan.branches | branches)


def _lengthened(branch: Branch) -> Branch:
    return branch.model_copy(update={"leg": branch.leg.lengthened(2)})


def _response_name(direction: int, sign: int) -> str:
    return f"response{direction + 1}{'up' if sign > 0 else 'down'}"


def _whitening(evidence: Evidence) -> np.ndarray:
    """R, with R′R the regression's information. Its rows are the directions of the shifts."""
    information = evidence.start.information
    scale = np.sqrt(information.diagonal())
    return np.linalg.cholesky(information / np.outer(scale, scale)).T * scale


def _shift_sizes(evidence: Evidence) -> np.ndarray:
    """In standard deviations: as far as moves the log-odds of the ties concerned by about 0.1."""
    reach = np.sqrt(evidence.start.events)
    return np.clip(0.1 * reach, np.minimum(0.4 * reach, 5.0), 60.0)


def _response_branches(evidence: Evidence, fit: Fit) -> dict[str, Branch]:
    sweep, chains = _sweep(evidence), list(evidence.chains)
    theta = evidence.everywhere(fit.estimate, evidence.start.theta)
    branches = {}
    for k, shift in enumerate(_whitening(evidence) * _shift_sizes(evidence)[:, None]):
        for sign in (1, -1):
            goal = evidence.everywhere(sign * shift, 0.0)
            leg = controller_leg(
                "response", _RESPONSE_SWEEPS * sweep, sweep / 6, sweep / 8, theta=theta, goal=goal
            )
            branch = Branch(chain=chains[k % len(chains)], fork=evidence.plan.draws, leg=leg)
            branches[_response_name(k, sign)] = branch
    return branches


def _read_response(evidence: Evidence) -> tuple[np.ndarray, np.ndarray] | None:
    """The estimate's covariance, and the relative error of each direction's variance."""
    root, sizes, columns, errors = _whitening(evidence), _shift_sizes(evidence), [], []
    for k, size in enumerate(sizes):
        sides = [evidence.branches.get(_response_name(k, sign), np.empty(0)) for sign in (1, -1)]
        leg = getattr(evidence.plan.branches.get(_response_name(k, 1)), "leg", None)
        n = min(map(len, sides))
        if leg is None or n * leg.interval < 0.9 * _RESPONSE_SWEEPS * _sweep(evidence):
            return None
        up, down = (Trace(rows[n // 2 : n]).theta[:, evidence.start.estimated] for rows in sides)
        pooled = pool(((up - down) @ root.T / (2 * size))[None], longest_batches=True)
        columns.append(pooled.mean)
        # Batches this short miss the slowest noise, which is about 1 / size for a sweep or ten.
        floor = np.sqrt(4 * _sweep(evidence) / (n * leg.interval)) / size
        errors.append(max(pooled.error[k], floor))
    response, precision = np.array(columns), np.array(errors)[:, None] ** -2.0
    # Each entry off the diagonal was measured twice.
    symmetric = (response * precision + (response * precision).T) / (precision + precision.T)
    back = np.linalg.inv(root / abs(root).max(axis=0)) / abs(root).max(axis=0)[:, None]
    return back @ symmetric @ back.T, np.array(errors) / abs(response.diagonal())


def _rough_directions(evidence: Evidence, errors: np.ndarray) -> np.ndarray:
    legs = [evidence.plan.branches[_response_name(k, 1)].leg for k in range(len(errors))]
    sweeps = np.array([leg.draws * leg.interval for leg in legs]) / _sweep(evidence)
    return np.flatnonzero((errors > _RESPONSE_TOLERANCE) & (sweeps < _MOST_RESPONSE_SWEEPS))


def _check_branches(evidence: Evidence, fit: Fit) -> dict[str, Branch]:
    leg = Leg(
        phase="check",
        draws=8 * _CHECK_SWEEPS,
        block=500,
        blocks_per_draw=_sweep(evidence) // 4000,
        theta=evidence.everywhere(fit.estimate, evidence.start.theta),
        leash=(20 * np.sqrt(stats.inverse(fit.fisher).diagonal())).tolist(),
    )
    return {
        f"check{chain + 1}": Branch(chain=chain, fork=evidence.plan.draws, leg=leg)
        for chain in list(evidence.chains)[:2]
    }


def _strayed(evidence: Evidence, fit: Fit) -> np.ndarray:
    """The statistics on which a free chain went beyond the spread that the covariance implies."""
    spread = np.sqrt(stats.inverse(fit.fisher).diagonal())
    strayed = np.zeros(evidence.n_estimated, bool)
    for name in (name for name in evidence.plan.branches if name.startswith("check")):
        if name in evidence.lost_branches:
            return ~strayed
        trace = Trace(evidence.branches[name])
        dz = trace.dz[len(trace.rows) // 2 :, evidence.start.estimated]
        # A stable chain's squared distance is near the number of terms, whatever the size.
        distance = np.einsum("dt,ts,ds->d", dz, fit.fisher, dz).mean()
        if trace.extra("escaped").any() or distance > 3 * evidence.n_estimated + 12:
            reach = abs(trace.dz[:, evidence.start.estimated]).max(axis=0) / spread
            strayed |= reach >= 0.7 * reach.max()
    return strayed
