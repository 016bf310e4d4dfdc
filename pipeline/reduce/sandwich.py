"""The covariance of an estimate that solves a sum of dependent scores."""

import numpy as np
from scipy.linalg import eigh

_LEAST_SHARE = 0.5  # of the variance that independent scores would give


def sandwich(
    information: np.ndarray, variance: np.ndarray, modelled: np.ndarray | None = None
) -> np.ndarray:
    """H⁻¹ J H⁻¹, for the information H and the score's variance J.

    J is noisy where few nodes inform a term, and need not be positive. So in no direction is it
    taken as less than H, which is what independent scores would give. That is too much for some
    terms and too little for others. Where the J of the model is known, the floor only sets the
    correlations, and each term has the larger of the variances that the two J's give.
    """
    scale = np.outer(*2 * [np.sqrt(information.diagonal())])
    ratios, directions = eigh(variance / scale, information / scale)
    floored = (directions * np.maximum(ratios, 1)) @ directions.T / scale
    if modelled is None:
        return floored
    bread = directions @ directions.T / scale
    by_term = [(bread @ one @ bread).diagonal() for one in (variance, modelled)]
    wanted = np.max([*by_term, _LEAST_SHARE * bread.diagonal()], axis=0)
    return floored * np.outer(*2 * [np.sqrt(wanted / floored.diagonal())])
