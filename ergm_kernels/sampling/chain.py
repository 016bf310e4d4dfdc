"""The state of a chain beside its graph, and the settings of a stretch of sampling.

After each interval of proposals θ may be updated. A draw is a number of intervals, and writes one
row of the trace.
"""

from typing import NamedTuple

import numpy as np

from ergm_kernels.rng import BATCH

# Samplers
MIXTURE, TIE_NO_TIE, BASIC, FIXED_DENSITY = range(4)
# Updates of θ
NO_UPDATE, CONTROLLER, ALGORITHM_S, ORIGINAL_EE, BORISENKO = range(5)
# Why the sampler returned
DONE, NEEDS_ROOM, ARCS_EXPLODED, THETA_DIVERGED = range(4)

TERM_STATE = np.dtype(
    [
        (name, "f8")
        for name in (
            "theta",
            "dz",  # the statistic, less its value on the first graph
            "taper",  # k of the penalty k dz² / 2 now in force
            "centre",  # the controller's slow part of θ
            "target",  # where the controller holds dz
            "dz_before",  # at the start of the interval
            "theta_sum",  # over the updates of this draw, of θ less `theta_before`
            "theta_squares",
            "theta_before",
            "added",  # Algorithm S: change statistics of the interval's accepted additions
            "deleted",
            "squared_gaps",  # Algorithm S: the sum of (deleted - added)²
            "gain",  # D of the original update
        )
    ]
)
TALLY = np.dtype(
    [
        (name, "i8")
        for name in (
            "accepted",
            "draws",
            "in_batch",  # proposals
            "in_block",  # proposals of this interval; checkpoints hold these names
            "in_draw",  # updates
            "accepted_before",  # at the start of the draw
            "additions_proposed",  # in this interval
            "deleting",  # the fixed-density sampler's turn
            "escaped",  # a statistic has passed its max_deviation
            "blocks_measured",  # intervals, for the diffusion matrix
        )
    ]
)
TERM_SETTINGS = np.dtype(
    [
        ("estimated", "?"),
        ("scale", "f8"),  # a typical change statistic, so that limits on θ have no units
        ("goal", "f8"),  # the controller's target approaches this
        ("max_deviation", "f8"),  # |dz| beyond this turns on the taper below
        ("rescue_taper", "f8"),
    ],
    align=True,
)
# Columns of a trace row, after θ and dz.
ACCEPTANCE, ARCS, OBSERVED_LEFT, UNTOUCHED, ESCAPED = range(5)
N_EXTRA_COLUMNS = 5


class Chain(NamedTuple):
    terms: np.ndarray  # TERM_STATE records
    tally: np.ndarray  # one TALLY record
    rng: np.ndarray
    batch: np.ndarray  # four uniforms for each proposal
    diffusion: np.ndarray  # (terms, terms) ½ E[Δz Δz′] per proposal, as measured so far
    factor: np.ndarray  # its Cholesky factor, regularised


class Settings(NamedTuple):
    sampler: int
    update: int
    update_interval: int  # proposals
    updates_per_draw: int
    max_arcs: int
    terms: np.ndarray  # TERM_SETTINGS records
    probes: np.ndarray  # (k, 2) int32: observed arcs, in random order, to look for
    diffusion_guess: np.ndarray
    escape_arcs: float = np.inf  # more arcs than this count as passing a max_deviation
    horizon: float = 1.0  # the controller's time constant T, in proposals
    # The paper's method
    step_size: float = 0.0  # ACA_S, ACA_EE or learningRate
    theta_spread: float = 0.0  # compC
    min_theta: float = 0.0
    density_gain: float = 0.0  # ifd_K
    arc_term: int = -1  # under the fixed-density sampler, the term that carries V


def new_chain(theta: np.ndarray, rng: np.ndarray) -> Chain:
    terms = np.zeros(len(theta), TERM_STATE)
    terms["theta"] = terms["centre"] = theta
    square = (len(theta), len(theta))
    batch = np.zeros(4 * BATCH)
    return Chain(terms, np.zeros(1, TALLY), rng, batch, np.zeros(square), np.zeros(square))
