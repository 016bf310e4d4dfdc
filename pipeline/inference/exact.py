"""The route for networks small enough to simulate at a fixed θ.

The controller brings θ near the estimate. Then θ is fixed, with Newton steps between legs. *Free*
chains that reproduce the observed statistics prove the estimate and give its Fisher information.
If they leave instead, the chains are *held* near the observed statistics by a taper, which gives
a better θ for one more try. If they leave again, the held estimate is the answer.

Chains on folds share one θ, so they have no controller and begin held. They must end free.
"""

from dataclasses import dataclass, replace

import numpy as np

from pipeline.chains.plan import Leg, Plan
from pipeline.inference import batch_means as stats
from pipeline.inference.equilibrium import controller_leg, mean_theta, memory_complaint
from pipeline.inference.evidence import Decision, Evidence, Fit, Window
from pipeline.inference.pooling import Pooled, pool

DEFAULT_TOLERANCE = 0.05
_MOST_R_HAT = 1.05
_LONGEST_STEP = 2.0  # of Newton's method, in the metric of the statistics' covariance
_LEFT_AT = 2.5  # free chains whose mean is this far off, in that metric, have left
_LEASH = 25.0  # in widths of the taper
# The first free chains are given up when an effective draw takes more than both of these.
_SLOW_SWEEPS, _SLOW_PROPOSALS = 150, 250_000
# The second may also take this many times what the held ones would need, or this many proposals.
_FREE_PATIENCE, _FREE_PROPOSALS = 15, 100e6
_AFFORDABLE_PROPOSALS = 100e6  # after which a tapered fit settles for less than the default
# Chains that drift, or are this far apart, after both of these would take hours to settle, if ever.
_WILD_R_HAT, _SETTLING_SWEEPS, _SETTLING_PROPOSALS = 1.5, 1000, 50e6


@dataclass(frozen=True)
class _Newton:
    """One leg at a fixed θ, read as a step of Newton's method."""

    fit: Fit
    pooled: Pooled
    leg: Leg
    theta: np.ndarray
    distance: float  # of the mean statistics from the observed ones, in their covariance's metric
    t_ratio: np.ndarray
    effective: float  # draws, for the slowest statistic or estimate
    r_hat: np.ndarray  # of each term's statistic or estimate, whichever is larger

    def stepped(self, share: float = 1.0) -> np.ndarray:
        longest = _LONGEST_STEP * (2 if self.fit.window and self.fit.window.on_folds else 1)
        share *= min(1.0, longest / max(self.distance, 1e-12))
        return self.theta + share * (self.fit.estimate - self.theta)


def first_leg(evidence: Evidence) -> Leg:
    sweep = _sweep(evidence)
    theta = evidence.start.theta.tolist()
    return controller_leg(
        "equilibrium", 80 * max(sweep, 2000), sweep, sweep, theta=theta, tapered=True
    )


def first_leg_on_folds(evidence: Evidence, theta: np.ndarray) -> Leg:
    return _fixed_leg(evidence, theta, _first_draws(evidence), phase="held", tapered=True)


def assess(evidence: Evidence) -> Fit | None:
    """The best estimate that the draws so far give."""
    for index in reversed(range(len(evidence.plan.legs))):
        phase = evidence.plan.legs[index].phase
        if phase == "equilibrium":
            return mean_theta(evidence, index)
        if phase in ("held", "free") and not _escaped(evidence, index).any():
            newton = _read(evidence, index)
            if newton and newton.effective >= 4 * evidence.n_estimated and newton.distance < 1:
                return newton.fit
    return None


def decide(evidence: Evidence) -> Decision:
    """Call when every chain has finished the plan."""
    plan = evidence.plan
    index, leg = len(plan.legs) - 1, plan.legs[-1]
    if leg.phase == "equilibrium":
        return _after_equilibrium(evidence)
    if leg.phase == "free" and (escaped := _escaped(evidence, index)).any():
        return _fall_back(evidence, f"ran away from the observed {evidence.named(escaped)}")
    newton = _read(evidence, index)
    if newton is None:
        return _after_singular(evidence)
    faults = _faults(evidence, newton)
    fell_back = next((earlier.note for earlier in plan.legs if earlier.note), "")
    if not faults and leg.phase == "free":
        return Decision(newton.fit.judged("converged"))
    if not faults and fell_back:
        return Decision(newton.fit.judged("tapered", *_tapered_reasons(fell_back)))
    if fell_back and _is_as_good_as_affordable(evidence, newton):
        warning = (
            "The chains mix slowly here, so the run stopped at a Monte Carlo error of up to "
            f"{(newton.pooled.error / newton.fit.fisher_se).max():.2f} standard errors, which the "
            "standard errors include. Set estimation.tolerance to insist on less."
        )
        fit = replace(newton.fit, warnings=(warning,))
        return Decision(fit.judged("tapered", *_tapered_reasons(fell_back)))
    if leg.phase == "held" and _has_had_long_enough(evidence, "held"):
        drifting = newton.pooled.drifting(newton.fit.fisher_se)
        if drifting.any() or newton.r_hat.max() > _WILD_R_HAT:
            return _never_settles(_with_way_travelled(evidence, newton.fit), faults)
    if leg.phase == "free" and (why := _why_give_up_free(evidence, newton)):
        return _fall_back(evidence, why)
    return _within_budget(evidence, newton.fit, faults, _next_plan(evidence, newton, fell_back))


def _sweep(evidence: Evidence) -> int:
    return max(evidence.start.n_arcs, 500 if evidence.n_folds == 1 else 100)


def _tolerance(evidence: Evidence) -> float:
    return evidence.settings.tolerance or DEFAULT_TOLERANCE


def _effective_for_step(evidence: Evidence) -> float:
    """A covariance from fewer effective draws is too noisy to invert."""
    return max(80, 10 * evidence.n_estimated)


def _effective_wanted(evidence: Evidence) -> float:
    for_t_ratio = (1.7 / evidence.settings.max_t_ratio) ** 2
    return max(1.1 / _tolerance(evidence) ** 2, for_t_ratio, _effective_for_step(evidence))


def _budget(evidence: Evidence) -> float:
    """The draws, of about a sweep each, that one chain may make."""
    if evidence.settings.max_sweeps:
        return evidence.settings.max_sweeps
    if evidence.n_folds > 1:  # more folds are there to try
        sweeps = max(100.0, 1e5 / _sweep(evidence)) * max(_effective_wanted(evidence), 400)
        return sweeps / len(evidence.chains)
    sweeps = max(200.0, 2e6 / _sweep(evidence)) * max(_effective_wanted(evidence), 400)
    return max(sweeps / len(evidence.chains), 5000)


def _spent(plan: Plan, *phases: str) -> int:
    return sum(leg.draws for leg in plan.legs if leg.phase in phases)


def _within_budget(evidence: Evidence, fit: Fit, faults: list[str], plan: Plan) -> Decision:
    if _spent(evidence.plan, "equilibrium", "held", "free") < _budget(evidence):
        return Decision(fit.judged("not_converged", *faults), plan)
    advice = (
        f"The chains used their {_budget(evidence):,.0f} sweeps each. Raise estimation.max_sweeps "
        "to go on; or try a smaller λ, fewer triangle and two-path terms, or preprocess.max_degree."
    )
    return Decision((assess(evidence) or fit).judged("not_converged", *faults, advice))


def _fixed_leg(evidence: Evidence, theta: np.ndarray, draws: float, **rest: object) -> Leg:
    blocks = -(-_sweep(evidence) // 1000)
    sizes = {"block": _sweep(evidence) // blocks, "blocks_per_draw": blocks}
    spread = evidence.everywhere(theta, evidence.start.theta)
    draws = max(int(draws), _fewest_draws(evidence))
    return Leg.model_validate({"theta": spread, "draws": draws, **sizes, **rest})


def _fewest_draws(evidence: Evidence) -> int:
    if evidence.n_folds == 1:
        return 100
    # A task on a fold first reads the whole network, which should not be most of its work.
    return max(32, int(evidence.n_folds / 64 / evidence.start.cost))


def _free_leg(evidence: Evidence, theta: np.ndarray, draws: float, support: float) -> Leg:
    leash = _LEASH / np.sqrt(evidence.start.taper[evidence.start.estimated])
    return _fixed_leg(evidence, theta, draws, phase="free", leash=leash.tolist(), support=support)


def _first_draws(evidence: Evidence) -> float:
    return 8 * _effective_for_step(evidence) / len(evidence.chains)


def _after_equilibrium(evidence: Evidence) -> Decision:
    plan = evidence.plan
    fit = mean_theta(evidence, len(plan.legs) - 1)
    assert fit
    assert fit.pooled
    assert fit.window
    drifting = fit.pooled.drifting(fit.fisher_se)
    faults = [_drift_fault(evidence, drifting)] * drifting.any().item()
    faults += filter(None, [memory_complaint(fit.window)])
    if drifting.any() and _has_had_long_enough(evidence, "equilibrium"):
        return _never_settles(fit, faults)
    if faults and plan.legs[-1].draws < _budget(evidence) / 8:
        return _within_budget(evidence, fit, faults, plan.lengthened(2))
    free = _free_leg(evidence, fit.estimate, _first_draws(evidence), support=10.0)
    return _within_budget(evidence, fit, faults, plan.then(free))


def _has_had_long_enough(evidence: Evidence, phase: str, share: float = 1.0) -> bool:
    """To show signs of settling, unless the user has said how long to wait."""
    sweeps = _spent(evidence.plan, phase) / share
    costly = sweeps * _sweep(evidence) * len(evidence.chains) > _SETTLING_PROPOSALS
    return costly and sweeps >= _SETTLING_SWEEPS and not evidence.settings.max_sweeps


def _controllers_fit(evidence: Evidence) -> Fit:
    fit = mean_theta(evidence, [leg.phase for leg in evidence.plan.legs].index("equilibrium"))
    assert fit
    return fit


def _with_way_travelled(evidence: Evidence, fit: Fit) -> Fit:
    """Chains that do not mix understate their error, so all the drift since the start counts."""
    if evidence.n_folds > 1:
        return fit
    first = _controllers_fit(evidence)
    assert fit.pooled
    assert first.pooled
    travelled = np.diag((fit.estimate - first.estimate) ** 2) + first.pooled.covariance
    return replace(fit, pooled=replace(fit.pooled, covariance=fit.pooled.covariance + travelled))


def _never_settles(fit: Fit, faults: list[str]) -> Decision:
    advice = (
        "Even held near the observed statistics, the simulated networks go on changing in ways "
        "that the terms do not capture. Try terms for degrees or groups, another λ, or "
        "preprocess.max_degree; or set estimation.max_sweeps to go on."
    )
    return Decision(fit.judged("not_converged", *faults, advice))


def _after_singular(evidence: Evidence) -> Decision:
    plan = evidence.plan
    fit = assess(evidence) or Fit.at_start(evidence.start)
    window = evidence.window(len(plan.legs) - 1, skip=0.1)
    terms = evidence.named(_frozen(window).sum(axis=0) > 0)
    if plan.legs[-1].phase == "free" and plan.legs[-1].draws > 2000:
        return _fall_back(evidence, f"froze in {terms}")
    fault = (
        f"The statistics of {terms} do not vary freely in the simulated networks, so their "
        "covariance is singular and the estimate probably does not exist. Remove or fix a term."
    )
    longer = plan.lengthened(3) if plan.legs[-1].draws <= 2000 else None
    return Decision(fit.judged("not_converged", fault), longer)


def _escaped(evidence: Evidence, index: int) -> np.ndarray:
    """The terms that were furthest off when a chain broke its leash; none if no chain did."""
    window, leash = evidence.window(index, skip=0), evidence.plan.legs[index].leash
    flagged = window.trace.extra("escaped") > 0
    if leash is None or not flagged.any():
        return np.zeros(evidence.n_estimated, bool)
    chain, draw = np.unravel_index(flagged.argmax(), flagged.shape)
    reach = (abs(window.dz[chain, max(draw - 3, 0) : draw + 1]) / leash).max(axis=0)
    return reach >= 0.7 * reach.max()


def _frozen(window: Window) -> np.ndarray:
    """By chain, the terms that make its covariance singular. Folds count only all together."""
    if window.on_folds:
        return np.tile(stats.degenerate_terms(stats.covariance(window.dz)), (len(window.dz), 1))
    return np.array([stats.degenerate_terms(stats.covariance(chain[None])) for chain in window.dz])


def _read(evidence: Evidence, index: int) -> _Newton | None:
    """None when no chain's statistics have a covariance that can be inverted."""
    window, leg = evidence.window(index, skip=0.08), evidence.plan.legs[index]
    if len(window.draws) <= max(evidence.n_estimated, stats.FEWEST_DRAWS):
        return None
    moving = _frozen(window).sum(axis=1) == 0
    if 2 * moving.sum() <= len(moving):
        return None
    stuck = tuple(np.array(window.chains)[~moving].tolist())
    window = window.only(moving)
    spread, of_dz = stats.covariance(window.dz), pool(window.dz, aligned=window.on_folds)
    if window.on_folds:  # aligning took out the Monte Carlo error of each chain's mean
        spread += (len(window.chains) - 1) * of_dz.covariance
    fisher, theta = stats.inverse(spread), np.array(leg.theta)[evidence.start.estimated]
    draws = theta - window.dz @ fisher
    pooled, mean = pool(draws, aligned=window.on_folds), window.dz.mean(axis=(0, 1))
    fit = Fit(
        pooled.mean,
        fisher,
        "tapered" if leg.tapered else "fisher",
        window=window,
        draws=draws,
        pooled=pooled,
        stuck_chains=stuck,
    )
    effective = min(pooled.effective_size.min(), of_dz.effective_size.min())
    distance = float(np.sqrt(mean @ fisher @ mean))
    r_hat = np.maximum(pooled.r_hat, of_dz.r_hat)
    return _Newton(fit, pooled, leg, theta, distance, window.t_ratio, float(effective), r_hat)


def _drift_fault(evidence: Evidence, drifting: np.ndarray) -> str:
    return f"The estimates of {evidence.named(drifting)} are still drifting."


def _is_as_good_as_affordable(evidence: Evidence, newton: _Newton) -> bool:
    """Whether a slow tapered fit, of which no precision was asked, has settled well enough."""
    settings, draws = evidence.settings, _spent(evidence.plan, "equilibrium", "held", "free")
    spent = draws * len(evidence.chains)
    if settings.tolerance or spent < max(_AFFORDABLE_PROPOSALS / _sweep(evidence), 4000):
        return False
    rough = settings.model_copy(update={"tolerance": 0.15, "max_t_ratio": 3 * settings.max_t_ratio})
    return not _faults(replace(evidence, settings=rough), newton)


def _faults(evidence: Evidence, newton: _Newton) -> list[str]:
    """What keeps this leg's estimate from being final."""
    pooled, se, tolerance = newton.pooled, newton.fit.fisher_se, _tolerance(evidence)
    assert newton.fit.window
    bound, faults = evidence.settings.max_t_ratio, []
    if (drifting := pooled.drifting(tolerance * se)).any():
        faults.append(_drift_fault(evidence, drifting))
    if (apart := newton.r_hat > _MOST_R_HAT).any():
        worst = newton.r_hat.max()
        faults.append(f"The chains disagree on {evidence.named(apart)} (R-hat {worst:.2f}).")
    if (off := abs(newton.t_ratio) > bound).any():
        faults.append(
            f"The simulated networks miss the observed {evidence.named(off)} "
            f"(|t-ratio| up to {abs(newton.t_ratio).max():.2f}, against {bound:g})."
        )
    if (rough := pooled.error > tolerance * se).any():
        faults.append(
            f"The Monte Carlo error of {evidence.named(rough)} is up to "
            f"{(pooled.error / se).max():.2f} standard errors, against {tolerance:g}."
        )
    elif newton.effective < max(_effective_for_step(evidence), 0.5 / tolerance**2):
        faults.append(
            f"Only {newton.effective:.0f} effective draws are behind the standard errors."
        )
    return faults + list(filter(None, [memory_complaint(newton.fit.window)]))


def _next_plan(evidence: Evidence, newton: _Newton, fell_back: str) -> Plan:
    plan, leg, terms = evidence.plan, newton.leg, evidence.n_estimated
    needed, wanted = _effective_for_step(evidence), _effective_wanted(evidence)
    far_off = newton.distance > 1.5 and newton.effective > 3 * terms
    # A short step is safe from a rougher covariance.
    enough = needed / 2 if newton.distance < 1 else needed
    if newton.effective < enough and not far_off:
        return plan.lengthened(float(np.clip(1.1 * enough / max(newton.effective, 1), 1.25, 3)))

    # θ came from earlier draws. While these ones do not contradict them, both count.
    noise = (terms + 3 * np.sqrt(2 * terms)) * (1 / newton.effective + 1 / max(leg.support, 1e-9))
    earlier = leg.support if newton.distance**2 <= noise else 0.0
    share = newton.effective / (newton.effective + earlier)
    behind = 0.0 if far_off else newton.effective + earlier
    theta = newton.stepped(share)

    def draws_for(effective: float) -> float:
        return leg.draws * min(effective / newton.effective, 4)

    if leg.phase == "held" and not fell_back:
        near = 0.7 if evidence.n_folds == 1 else 1.5  # a fold's dz is more nearly linear in θ
        if newton.distance**2 - terms / newton.effective > near**2:
            return plan.then(_fixed_leg(evidence, theta, leg.draws, phase="held", tapered=True))
        # The tapered model's estimate is near the plain one's, but is not the same.
        return plan.then(_free_leg(evidence, theta, draws_for(needed), min(behind, 100.0)))
    margin = 0.75 if evidence.n_folds == 1 else 0.5
    if share * abs(newton.t_ratio).max() > margin * evidence.settings.max_t_ratio:
        draws = draws_for(max(min(wanted, 2.5 * behind), needed))
        if evidence.n_folds > 1:  # short chains overrate their effective draws
            draws = max(draws, 1.25 * leg.draws)
        moved = _fixed_leg(evidence, theta, draws, phase=leg.phase, tapered=leg.tapered)
        return plan.then(moved.model_copy(update={"leash": leg.leash, "support": behind}))
    return plan.lengthened(float(np.clip(wanted / newton.effective, 1.2, 2)))


def _last_held(evidence: Evidence) -> _Newton | None:
    held = [k for k, leg in enumerate(evidence.plan.legs) if leg.phase == "held"]
    return _read(evidence, held[-1]) if held else None


def _why_give_up_free(evidence: Evidence, newton: _Newton) -> str | None:
    worst = abs(newton.t_ratio) >= 0.7 * abs(newton.t_ratio).max()
    if newton.distance > _LEFT_AT and newton.effective > 3 * evidence.n_estimated:
        return f"settled far from the observed {evidence.named(worst)}"
    if (apart := newton.r_hat > _WILD_R_HAT).any() and _has_had_long_enough(evidence, "free", 0.4):
        return f"stayed far from each other in {evidence.named(apart)}"
    held, chains, wanted = _last_held(evidence), len(evidence.chains), _effective_wanted(evidence)
    cheap = _SLOW_PROPOSALS / _sweep(evidence) * wanted / chains
    limit = max(_SLOW_SWEEPS * wanted / chains, cheap)
    if held:
        patience = _FREE_PATIENCE * held.leg.draws / held.effective * wanted
        affordable = max(cheap, _FREE_PROPOSALS / _sweep(evidence) / chains)
        limit = min(max(patience, affordable), _budget(evidence) / 2)
    # Give up as soon as the outlook is hopeless, not only when the patience has run out.
    outlook = newton.leg.draws * wanted / max(newton.effective, 1)
    spent = _spent(evidence.plan, "free")
    if spent > 2 * limit or (spent > limit / 8 and outlook > limit):
        assert newton.fit.window
        slowness = stats.effective_size(newton.fit.window.dz)
        slowest = evidence.named(slowness <= 1.2 * slowness.min())
        return f"swung too widely and slowly to settle, above all in {slowest}"
    return None


def _fall_back(evidence: Evidence, why: str) -> Decision:
    """From free chains to held ones: for a better θ the first time, and for good the second."""
    if evidence.n_folds > 1:
        fit = assess(evidence) or Fit.at_start(evidence.start)
        return Decision(fit.judged("not_converged", f"Left free, the chains {why}."))
    index = [leg.phase for leg in evidence.plan.legs].index("equilibrium")
    held, fit = _last_held(evidence), _controllers_fit(evidence)
    theta, draws, support, note = fit.estimate, _first_draws(evidence), 0.0, ""
    if held:
        fit, theta, support, note = held.fit, held.stepped(), held.effective, why
        draws = held.leg.draws * min(_effective_wanted(evidence) / held.effective, 2)
    # What the chains ran into may outlast the taper's pull, so they start again.
    forgetting, rest = evidence.plan.legs[index].draws, {"phase": "held", "tapered": True}
    back = _fixed_leg(evidence, theta, forgetting, restart=True, note=note, **rest)
    leg = _fixed_leg(evidence, theta, draws, support=support, **rest)
    fit = fit.judged("not_converged", f"Left free, the chains {why}.")
    return Decision(fit, evidence.plan.then(back).then(leg))


def _tapered_reasons(why: str) -> tuple[str, str]:
    return (
        f"The plain model is unstable here: left free at this estimate, the chains {why}.",
        "The figures are those of the tapered model (Fellows and Handcock 2017), which holds the "
        "statistics near the observed ones; report it as such, or seek a plain fit with a smaller "
        "λ, more attribute terms or preprocess.max_degree.",
    )
