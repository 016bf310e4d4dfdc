"""The published method: Algorithm S, then a set number of EE steps, judged by its own criteria."""

from dataclasses import replace
from functools import partial

import numpy as np

from pipeline.chains.schedule import Schedule, Stage
from pipeline.matrices import degenerate_terms, inverse
from pipeline.reduce import batch_means as stats
from pipeline.reduce.draws import Draws, Fit, Window
from pipeline.reduce.pooling import pool
from pipeline.reduce.running_off import why_no_estimate

N_STAGES = 2
MAX_T_RATIO = 0.3
BURN_IN_UPDATES = 10_000  # as in the published script


def first_schedule(drawn: Draws) -> Schedule:
    paper, start = drawn.settings.paper, drawn.start
    zero = drawn.everywhere(np.zeros(drawn.n_estimated), start.theta)
    stage = partial(Stage, update_interval=paper.sampler_steps)
    first = stage(phase="algorithm_s", draws=paper.s_steps, updates_per_draw=1, theta=zero)
    then = stage(phase="paper", draws=paper.ee_steps, updates_per_draw=paper.ee_inner_steps)
    return Schedule(stages=[first, then])


def assess(drawn: Draws, reference: Fit | None) -> Fit | None:
    """The method's estimate, with the covariance of `reference`, a fit by the default method."""
    paper = drawn.settings.paper
    # The script's burn-in; but a fifth of a longer run, and at most half of a shorter one.
    skip = np.clip(BURN_IN_UPDATES / (paper.ee_steps * paper.ee_inner_steps), 0.2, 0.5)
    window = drawn.window(N_STAGES - 1, float(skip))
    if len(window.draws) < stats.FEWEST_DRAWS:
        return None
    steered = np.ones(len(drawn.labels), bool)
    if paper.sampler == "ifd":
        steered[drawn.start.arc_term] = False  # the sampler holds it; its dz is 0 or 1
    steered = steered[drawn.start.estimated]
    singular = np.array([_singular(dz[:, steered]) for dz in window.dz])
    usable = singular.sum(axis=1) == 0
    stuck = tuple(np.array(window.chains)[~usable].tolist()) if usable.any() else ()
    window = window.only(usable) if usable.any() else window
    pooled = pool(window.theta, longest_batches=True)
    reference = reference or Fit.at_start(drawn.start)
    fit = Fit(
        pooled.mean,
        reference.data_covariance,
        reference.se_method,
        window=window,
        draws=window.theta,
        pooled=pooled,
        stuck_chains=stuck,
        published_se=published_se(window, steered),
    )
    faults = []
    if not usable.any():
        terms = np.zeros_like(steered)
        terms[steered] = singular.any(axis=0)
        faults.append(f"The covariance of {drawn.named(terms)} is singular in every chain.")
    if (off := steered & ~(abs(window.t_ratio) <= MAX_T_RATIO)).any():
        faults.append(f"The |t-ratio| of {drawn.named(off)} is above {MAX_T_RATIO}.")
    if (drifting := pooled.drifting(fit.data_se)).any():
        faults.append(f"The estimates of {drawn.named(drifting)} are still drifting.")
    if reference.verdict == "not_converged" and (why := why_no_estimate(drawn, reference)):
        return fit.judged("not_converged", why)
    if faults:
        tuning = {
            "original": ' or aca_ee, try update = "borisenko"',
            "borisenko": ", try another learning_rate",
        }[drawn.settings.paper.update]
        advice = (
            f"Raise estimation.paper.ee_steps{tuning}, or leave out "
            'method = "paper": the default method needs no tuning.'
        )
        return fit.judged("not_converged", *faults, advice)
    return replace(fit.judged("equilibrium"), warnings=_cautions(drawn, fit, reference))


def published_se(window: Window, steered: np.ndarray) -> np.ndarray:
    """The paper's standard error: √diag(B(θ)/n + (B(z)/n)⁻¹) for each chain, pooled by 1/se².

    It is not the Fisher standard error. It grows with the run's length and shrinks with the number
    of chains. A term that is not `steered` has no statistic, and so no value.
    """
    result = np.full(len(steered), np.nan)
    if not steered.any():
        return result
    n = len(window.draws)
    count, precision = n // int(np.sqrt(n)), np.zeros(steered.sum())
    for theta, dz in zip(window.theta[..., steered], window.dz[..., steered], strict=True):
        of_theta, of_dz = (
            stats.covariance(stats.batch_means(values[None], count)) / count
            for values in (theta, dz)
        )
        if not degenerate_terms(of_dz).any():
            precision += 1 / (of_theta + inverse(of_dz)).diagonal()
    result[steered] = np.where(precision > 0, precision, np.nan) ** -0.5
    return result


def _singular(dz: np.ndarray) -> np.ndarray:
    return degenerate_terms(stats.covariance(dz[None])) if dz.size else np.zeros(0, bool)


def _cautions(drawn: Draws, fit: Fit, reference: Fit) -> tuple[str, ...]:
    cautions = []
    if reference.verdict == "tapered":
        cautions.append(
            f"The default method, run for the standard errors, says: {reference.reasons[0]}"
        )
    if reference.verdict == "not_converged":
        cautions.append("The default method, run for the standard errors, did not settle.")
    elif (apart := abs(fit.estimate - reference.estimate) > reference.data_se).any():
        cautions.append(
            f"The estimates of {drawn.named(apart)} are more than a standard error from the "
            "default method's. Wide swings in a chain bias them: lower comp_c (or learning_rate) "
            "and raise ee_steps in [estimation.paper], or use the default method."
        )
    return tuple(cautions)
