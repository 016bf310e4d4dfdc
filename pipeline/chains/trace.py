"""Names for the columns of the rows that the sampler writes."""

from dataclasses import dataclass

import numpy as np

from ergm_kernels.sampling import chain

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
    def width(n_terms: int, imputes: bool = False) -> int:
        """With missing ties, the row of the chain that imputes them follows the chain's own."""
        return (2 * n_terms + chain.N_EXTRA_COLUMNS) * (1 + imputes)

    @property
    def imputing(self) -> "Trace | None":
        half, is_odd = divmod(self.rows.shape[-1], 2)  # as one chain's row is
        return None if is_odd else Trace(self.rows[..., half:])

    @property
    def n_terms(self) -> int:
        return ((self.imputing or self).rows.shape[-1] - chain.N_EXTRA_COLUMNS) // 2

    @property
    def theta(self) -> np.ndarray:
        return self.rows[..., : self.n_terms]

    @property
    def dz(self) -> np.ndarray:
        """The statistics, less the observed ones."""
        return self.rows[..., self.n_terms : 2 * self.n_terms]

    def extra(self, name: str) -> np.ndarray:
        return self.rows[..., 2 * self.n_terms + EXTRA_COLUMNS[name]]
