"""The variance of a sum over dyads, of which those that share a node may be dependent."""

import numpy as np

from ergm_kernels.counting.statistics import add_to_ends
from pipeline.preprocess.model.dyad_scores import people_of


class NodeSums:
    """Takes values whose mean is 0, a column for each sum (Fafchamps and Gubert 2007)."""

    def __init__(self, n_nodes: int, n_sums: int, person_of: np.ndarray) -> None:
        self._by_node, self._person_of = np.zeros((n_nodes, n_sums)), person_of
        self._own, self._overcount = np.zeros(n_sums), np.zeros(n_sums)

    def add(
        self,
        pairs: np.ndarray,
        values: np.ndarray,
        weights: np.ndarray | None = None,
        drawn: bool = False,
    ) -> None:
        """Add some dyads. In a sample each stands for `weights`, and may be `drawn` twice."""
        weights = np.ones(len(pairs)) if weights is None else weights
        add_to_ends(self._by_node, people_of(pairs, self._person_of), values * weights[:, None])
        ends = 2 - (pairs[:, 0] == pairs[:, 1])
        self._own += weights @ values**2
        self._overcount += (ends * weights * (weights + drawn)) @ values**2

    @property
    def variance(self) -> np.ndarray:
        """It is taken as no less than for independent dyads, since the rest is noisy."""
        return self._own + np.maximum((self._by_node**2).sum(axis=0) - self._overcount, 0)
