"""Standard errors clustered by network, which hold even if the effects vary between networks.

A fit draws each network's score towards 0, the more so the larger its share of the information.
That is undone as by Bell and McCaffrey (2002), whose degrees of freedom then allow for the noise.
"""

from typing import NamedTuple

import numpy as np

from pipeline.reduce.samples.scores import Scores

_ALONE = 1 - 1e-6  # a network with this share of the information is the only one that has any


class Clustered(NamedTuple):
    covariance: np.ndarray
    df: np.ndarray  # by term, Satterthwaite's


def clustered(scores: Scores) -> Clustered:
    """Give the estimates' covariance. What one network alone informs keeps the model's own."""
    total = scores.information.sum(axis=0)
    scale = np.sqrt(total.diagonal())
    root = np.linalg.inv(np.linalg.cholesky(total / np.outer(scale, scale))) / scale
    # In these units the whole information is the identity, and an estimate is a column of `root`.
    values, shares = scores.values @ root.T, root @ scores.information @ root.T
    values = values - shares @ values.sum(axis=0)  # as at the exact solution
    leverages, axes = np.linalg.eigh(shares)
    is_alone = leverages > _ALONE
    stretch = ~is_alone / np.sqrt(1 - np.minimum(leverages, _ALONE))
    weights = (axes * stretch[:, None]) @ axes.swapaxes(1, 2) @ root
    influence = np.einsum("ks,kst->kt", values, weights)
    alone = axes.swapaxes(1, 2)[is_alone] @ root

    # If the model holds, the networks' influences have the covariance diag(own) − shared sharedᵀ.
    shared = shares @ weights
    own, lengths = (weights * shared).sum(axis=1), (shared**2).sum(axis=1)
    between = shared.transpose(2, 1, 0) @ shared.transpose(2, 0, 1)
    squares = (own**2 - 2 * own * lengths).sum(axis=0) + (between**2).sum(axis=(1, 2))
    variance = (root**2).sum(axis=0) ** 2
    df = variance / np.maximum(squares, variance / len(values))
    return Clustered(influence.T @ influence + alone.T @ alone, np.minimum(df, len(values) - 1))
