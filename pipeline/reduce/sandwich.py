"""The covariance of an estimate that solves a sum of dependent scores."""

import numpy as np
from scipy.linalg import eigh


def sandwich(information: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """H⁻¹ J H⁻¹, for the information H and the score's variance J.

    J is noisy where few nodes inform a term, and need not be positive. So in no direction is it
    taken as less than H, which is what independent scores would give.
    """
    scale = np.outer(*2 * [np.sqrt(information.diagonal())])
    ratios, directions = eigh(variance / scale, information / scale)
    return (directions * np.maximum(ratios, 1)) @ directions.T / scale
