"""Rules that update θ after an interval of proposals. None of them sees the graph."""

import numpy as np

from ergm_kernels.compiling.jit import inner
from ergm_kernels.compiling.references import pass_by_reference
from ergm_kernels.sampling.chain import (
    ALGORITHM_S,
    BORISENKO,
    CONTROLLER,
    FIXED_DENSITY,
    ORIGINAL_EE,
    Chain,
    Settings,
)

_GUESS_UPDATES = 50  # the first guess at the diffusion matrix counts as this many measurements
_MEMORY_UPDATES = 5000
_GUESS_KEPT = 0.01  # this share of the guess stays, so a statistic that sticks has a finite gain
_LARGEST_PUSH = 1.0  # root mean square change in log-odds that the controller may apply
# The most that one tie too many may take from its own log-odds. A rare statistic cannot follow a
# harder push, and θ would wind up while it waited.
_PUSH_OF_A_TIE = 1.0


pass_by_reference(Chain, Settings)


@inner
def update_theta(chain: Chain, settings: Settings, scratch: np.ndarray) -> None:
    if settings.update == CONTROLLER:
        _control(chain, settings, scratch)
        return
    for t in range(len(chain.terms)):
        term = chain.terms[t]
        if settings.sampler == FIXED_DENSITY and t == settings.arc_term:
            gap = 2.0 * chain.tally[0].additions_proposed / settings.update_interval - 1.0
            term.theta += settings.density_gain * gap * abs(gap)
        elif not settings.terms[t].estimated:
            continue
        elif settings.update == ALGORITHM_S:
            gap, total = term.deleted - term.added, term.deleted + term.added
            if total != 0:
                term.theta += settings.step_size * gap * abs(gap) / total**2
            term.squared_gaps += gap**2
            term.added = term.deleted = 0.0
        elif settings.update == ORIGINAL_EE:
            term.theta -= settings.step_size * term.gain * term.dz * abs(term.dz)
        elif settings.update == BORISENKO:
            step = settings.step_size * max(abs(term.theta), settings.min_theta)
            term.theta -= step if term.dz >= 0 else -step


@inner
def adapt_gains(chain: Chain, settings: Settings) -> None:
    """After a draw, the original update steers the spread of θ towards a share of its size."""
    if settings.update != ORIGINAL_EE or settings.updates_per_draw < 2:
        return
    n = settings.updates_per_draw
    for term in chain.terms:
        shift = term.theta_sum / n
        spread = np.sqrt(max(term.theta_squares - n * shift**2, 0.0) / (n - 1))
        if spread > 1e-10:
            size = max(abs(term.theta_before + shift), 0.1)
            term.gain *= np.sqrt(settings.theta_spread * size / spread)


@inner
def _control(chain: Chain, settings: Settings, push: np.ndarray) -> None:
    """Equilibrium expectation as a critically damped controller.

    Over times shorter than the chain's relaxation, dz drifts at D (θ − θ*) a proposal. So
    θ = θ̄ − D⁻¹ dz / T pulls dz back within T, and θ̄ += (θ − θ̄) m / 4T is the fastest way for θ̄
    to find θ* without ringing.
    """
    terms, factor, n = chain.terms, chain.factor, len(chain.terms)
    _measure_diffusion(chain, settings)
    pace = settings.update_interval / (4 * settings.horizon)
    size = 0.0
    for t in range(n):
        terms[t].target += (settings.terms[t].goal - terms[t].target) * pace
        total = (terms[t].dz - terms[t].target) * settings.terms[t].estimated / settings.horizon
        for k in range(t):
            total -= factor[t, k] * push[k]
        push[t] = total / factor[t, t]
        size += push[t] ** 2
    damping = min(1.0, _LARGEST_PUSH / np.sqrt(size + 1e-300))
    for t in range(n - 1, -1, -1):
        for k in range(t + 1, n):
            push[t] -= factor[k, t] * push[k]
        push[t] /= factor[t, t]
        terms[t].theta = terms[t].centre - damping * push[t]
        terms[t].centre -= damping * push[t] * pace


@inner
def _measure_diffusion(chain: Chain, settings: Settings) -> None:
    terms, tally, n = chain.terms, chain.tally[0], len(chain.terms)
    weight = 1.0 / min(tally.blocks_measured + _GUESS_UPDATES, _MEMORY_UPDATES)
    for t in range(n):
        moved = (terms[t].dz - terms[t].dz_before) / (2 * settings.update_interval)
        for k in range(t + 1):
            if tally.blocks_measured == 0:
                chain.diffusion[t, k] = settings.diffusion_guess[t, k]
            measured = moved * (terms[k].dz - terms[k].dz_before)
            chain.diffusion[t, k] += weight * (measured - chain.diffusion[t, k])
    if tally.blocks_measured % 16 == 0:
        _factorise(chain, settings)
    tally.blocks_measured += 1


@inner
def _factorise(chain: Chain, settings: Settings) -> None:
    """Factorise the diffusion by Cholesky. LAPACK would allocate, and its last bits vary."""
    factor = chain.factor
    for t in range(len(chain.terms)):
        for k in range(t + 1):
            if not (settings.terms[t].estimated and settings.terms[k].estimated):
                factor[t, k] = 1.0 if t == k else 0.0
                continue
            total = chain.diffusion[t, k] + _GUESS_KEPT * settings.diffusion_guess[t, k]
            for m in range(k):
                total -= factor[t, m] * factor[k, m]
            least = settings.terms[t].scale ** 2 / (_PUSH_OF_A_TIE * settings.horizon)
            factor[t, k] = np.sqrt(max(total, least)) if t == k else total / factor[k, k]
