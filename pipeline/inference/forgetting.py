"""Whether chains that began at the observed network have left it behind."""

from typing import NamedTuple

import numpy as np

from pipeline.chains.trace import Trace
from pipeline.inference.pooling import pool

# Chains that never once removed more of their arcs than this have not left the observed network.
_MOST_UNTOUCHED = 0.1
_NEGLIGIBLE_FALL = 0.02  # in the share of the observed arcs left


class Forgetting(NamedTuple):
    mean_left: float  # the share of the observed arcs left, over all the draws
    untouched: float  # the share never removed, in the chain with the most
    remembers: bool


def forgetting(trace: Trace) -> Forgetting:
    left = pool(trace.extra("observed_left")[..., None], longest_batches=True)
    falling = left.drifting(np.array([_NEGLIGIBLE_FALL]))[0] and left.drift[0] < 0
    untouched = float(trace.extra("untouched")[:, -1].max())
    return Forgetting(left.mean[0], untouched, bool(falling or untouched > _MOST_UNTOUCHED))
