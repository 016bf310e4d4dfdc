"""Geometrically weighted terms whose decay α is estimated.

Such a term is followed by one for its decay. Near a given α, θ z(α + γ) is θ z(α) + γ θ z′(α). So
there the model is an ordinary one, with θ z′(α) as the decay's statistic and γ = 0 as its
parameter. The scores and the Fisher information of the two are the same.
"""

import numpy as np

from ergm_kernels.model import Model

DECAY_LIMITS = -0.6, 10.0  # below −ln 2 the weights would grow without bound


def linearised(model: Model, curved: np.ndarray, theta: np.ndarray) -> tuple[Model, np.ndarray]:
    """The ordinary model at `theta`, and its parameters. `curved` lists those terms' places."""
    theta = np.array(theta, float)
    if not len(curved):
        return model, theta
    tabled = ("degree_rows", "pair_rows", "tie_rows", "special_tables")
    rows = {key: getattr(model, key).copy() for key in tabled}
    tables = [model.tables]

    def store(table: np.ndarray) -> tuple[int, int]:
        first = sum(map(len, tables))
        tables.append(table)
        return first, first + len(table) - 1

    for term in curved:
        step, slope = _steps(theta[term + 1], len(model.attributes))
        theta[term + 1] = 0.0
        for own in rows.values():
            places = (np.flatnonzero(own["term"] == t) for t in (term, term + 1))
            for first, second in zip(*places, strict=True):
                sign = model.tables[own[first]["step"]["first"]]
                for place, table in ((first, sign * step), (second, sign * theta[term] * slope)):
                    own["step"][place] = store(table)
                    if "value" in own.dtype.names:
                        own["value"][place] = store(np.r_[0.0, np.cumsum(table)])
                    if "least_step" in own.dtype.names:
                        own["least_step"][place] = table.min()
                        own["greatest_step"][place] = table.max()
    return model._replace(tables=np.concatenate(tables), **rows), theta


def _steps(decay: float, n_nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """rᵏ, with r = 1 − exp(−α), and its derivative in α; cut off where both are negligible."""
    ratio = -np.expm1(-np.clip(decay, *DECAY_LIMITS))
    counts = np.arange(min(n_nodes, 3 - 60 / np.log(max(abs(ratio), 1e-9))) // 1 + 1)
    return ratio**counts, counts * ratio ** np.maximum(counts - 1, 0) * (1 - ratio)
