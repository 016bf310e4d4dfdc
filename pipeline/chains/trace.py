"""Names for the columns of the rows that the sampler writes."""

from dataclasses import dataclass

import numpy as np

from ergm_kernels import chain

EXTRA_COLUMNS = {
    "acceptance_rate": chain.ACCEPTANCE,
    "arcs": chain.ARCS,
    "observed_left": chain.OBSERVED_LEFT,
    "untouched": chain.UNTOUCHED,
    "escaped": chain.ESCAPED,
}


@dataclass(frozen=True)
class Trace:
    """Rows of one chain (draws, columns), or of several (chains, draws, columns)."""

    rows: np.ndarray

    @staticmethod
    def width(n_terms: int) -> int:
        return 2 * n_terms + chain.N_EXTRA_COLUMNS

    @property
    def n_terms(self) -> int:
        return (self.rows.shape[-1] - chain.N_EXTRA_COLUMNS) // 2

    @property
    def theta(self) -> np.ndarray:
        return self.rows[..., : self.n_terms]

    @property
    def dz(self) -> np.ndarray:
        """The statistics, less the observed ones."""
        return self.rows[..., self.n_terms : 2 * self.n_terms]

    def extra(self, name: str) -> np.ndarray:
        return self.rows[..., 2 * self.n_terms + EXTRA_COLUMNS[name]]
