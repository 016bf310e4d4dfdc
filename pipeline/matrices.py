"""Covariance matrices whose terms are in very different units."""

import numpy as np
from scipy.linalg import eigh


def inverse(matrix: np.ndarray) -> np.ndarray:
    """The inverse of a covariance matrix, as accurate whatever the terms' units."""
    scale = np.outer(*2 * [np.sqrt(matrix.diagonal())])
    return np.linalg.inv(matrix / scale) / scale


def at_least(matrix: np.ndarray, share: float, of: np.ndarray) -> np.ndarray:
    """Raise a symmetric matrix so that in no direction it is less than a share of another."""
    scale = np.outer(*2 * [np.sqrt(of.diagonal())])
    ratios, directions = eigh(matrix / scale, of / scale)
    back = np.linalg.inv(directions)
    return (back.T * np.maximum(ratios, share)) @ back * scale


def degenerate_terms(matrix: np.ndarray) -> np.ndarray:
    """Which terms keep a covariance matrix from being positive definite."""
    variance = matrix.diagonal()
    if not (variance > 0).all():
        return ~(variance > 0)
    values, vectors = np.linalg.eigh(matrix / np.sqrt(np.outer(variance, variance)))
    return np.count_nonzero(abs(vectors[:, values < 1e-14]) > 0.05, axis=1) > 0
