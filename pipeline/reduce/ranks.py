"""Monte Carlo tests, which rank what was observed among simulations that are scored alike."""

import numpy as np


def standardised(scores: np.ndarray) -> np.ndarray:
    """Put one test's scores on a scale that all tests share."""
    return (scores - scores.mean()) / max(scores.std(), 1e-6)


def share_as_odd(scores: np.ndarray, observed: float) -> float:
    return float((scores >= observed - 1e-6).mean())
