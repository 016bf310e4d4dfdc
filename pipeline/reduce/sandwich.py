"""The covariance of an estimate that solves a sum of dependent scores."""

import numpy as np
from scipy.linalg import eigh

_LEAST_RATIO = 0.5  # of the model's variance to the information
_BEYOND_NOISE = 2.0


def sandwich(
    information: np.ndarray, variance: np.ndarray, modelled: np.ndarray | None = None
) -> np.ndarray:
    """H⁻¹ J H⁻¹, for the information H and the score's variance J.

    The `variance` found in the data is noisy where few nodes inform a term, and need not be
    positive. So in no direction is J taken as less than the `modelled` one; or, without that, than
    H, which is what independent scores would give. Working by direction and not by term gives the
    same errors however the model is written.
    """
    scale = np.outer(*2 * [np.sqrt(information.diagonal())])
    floor = information if modelled is None else modelled
    ratios, directions = eigh(floor / scale, information / scale)
    spread = np.sqrt(np.maximum(ratios, _LEAST_RATIO))
    whitening = directions / spread
    ratios, axes = eigh(whitening.T @ (variance / scale) @ whitening)
    excess = np.maximum(ratios - 1, 0)
    if modelled is not None:  # a small excess is mostly noise, and only ever adds
        excess *= np.minimum(excess / _BEYOND_NOISE, 1)
    root = (directions * spread) @ axes
    return (root * (1 + excess)) @ root.T / scale
