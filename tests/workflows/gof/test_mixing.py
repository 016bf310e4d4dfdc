import numpy as np
import pytest
from scipy.signal import lfilter

from pipeline.chains.trace import Trace
from pipeline.workflows.gof import mixing


def chain(seed, rho=0.0, memory=0.1, shift=0.0, steps=12_800):
    """One term whose dz is AR(1), and observed ties that fade within `memory` steps."""
    rng, trace = np.random.default_rng(seed), Trace(np.zeros((steps, Trace.width(1))), 1)
    trace.dz[:, 0] = lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=steps)) + shift
    fading = np.exp(-np.arange(1, steps + 1) / memory)
    trace.extra("untouched")[:] = fading
    trace.extra("observed_left")[:] = 0.1 + 0.9 * fading + rng.normal(0, 0.002, steps)
    return trace.rows


def thinning(rows, most=6400):
    return mixing.thinning([Trace(r, 1) for r in rows], [False] * len(rows), first=100, most=most)


def arrival(rows, others):
    return mixing.arrival(Trace(rows, 1).dz, [Trace(other, 1).dz for other in others])


def test_spacing_follows_the_autocorrelation():
    rho = 0.95
    plans = [thinning([chain(4 * seed + k, rho) for k in range(4)]) for seed in range(20)]
    assert all(found.settled for found in plans)
    assert np.mean([rho**found.spacing for found in plans]) < 0.2
    assert np.median([found.spacing for found in plans]) < 2 * (1 + rho) / (1 - rho)


def test_burn_in_and_spacing_wait_for_the_observed_ties_to_go():
    found = thinning([chain(k, memory=200) for k in range(4)])
    assert found.settled
    assert np.exp(-found.burn_in / 200) < 0.02
    assert found.spacing == pytest.approx(200 * np.log(10), rel=0.2)


def test_chains_that_never_forget_or_never_agree_are_not_settled():
    remembering = thinning([chain(k, memory=1e6) for k in range(4)])
    assert (remembering.settled, remembering.remembers, remembering.burn_in) == (False, True, 6400)
    apart = thinning([chain(k, shift=3.0 * k) for k in range(2)])
    assert (apart.settled, apart.slow) == (False, (0,))


def test_the_thinning_ignores_how_far_each_chain_has_come():
    rows = [chain(k, 0.9) for k in range(4)]
    whole = thinning(rows)
    assert thinning([r[: whole.burn_in + 7 * k] for k, r in enumerate(rows)]) == whole
    behind = thinning([rows[0][: whole.burn_in - 1], *rows[1:]])
    assert (behind.burn_in, behind.spacing) == (whole.burn_in, 0)


def test_a_chain_from_empty_has_arrived_or_rests_elsewhere_or_is_on_its_way():
    others = [chain(k, 0.8, steps=1000) for k in range(2)]
    states = {arrival(chain(seed, 0.8, steps=1000), others).state for seed in range(10, 60)}
    assert states == {"arrived"}
    assert arrival(chain(9, 0.8, shift=-8, steps=1000), others) == ("elsewhere", [0])
    rising = chain(9, 0.8, shift=np.linspace(-60, -10, 1000), steps=1000)
    assert arrival(rising, others) == ("moving", [0])
    assert arrival(rising[:5], others).state == "unknown"
