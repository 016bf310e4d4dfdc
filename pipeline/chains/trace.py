"""Names for the columns of the rows that the sampler writes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ergm_kernels.sampling import chain
from pipeline.chains.schedule import TraceKind

EXTRA_COLUMNS = {
    "acceptance_rate": chain.ACCEPTANCE,
    "arcs": chain.ARCS,
    "observed_left": chain.OBSERVED_LEFT,
    "untouched": chain.UNTOUCHED,
    "escaped": chain.ESCAPED,
}


def columns(labels: Sequence[str], kind: TraceKind) -> list[str]:
    own = [f"{part} {label}" for part in ("theta", "stat_diff") for label in labels]
    own += EXTRA_COLUMNS
    if kind == "paired":
        return own + [f"paired_diff {label}" for label in labels]
    return own + [f"imputing {name}" for name in own if kind == "imputing"]


@dataclass(frozen=True)
class Trace:
    """Rows of one chain (draws, columns), or of several (chains, draws, columns)."""

    rows: np.ndarray
    n_terms: int

    @staticmethod
    def width(n_terms: int, kind: TraceKind = "plain") -> int:
        return len(columns([""] * n_terms, kind))

    @property
    def imputing(self) -> "Trace":
        """The rows of the chain that imputes missing ties."""
        return self.with_rows(self.rows[..., 2 * self.n_terms + len(EXTRA_COLUMNS) :])

    @property
    def paired_dz(self) -> np.ndarray:
        """An estimate of dz plus the fold's pseudo-likelihood score. See `pairing`."""
        return self.rows[..., -self.n_terms :]

    def with_rows(self, rows: np.ndarray) -> "Trace":
        return Trace(rows, self.n_terms)

    @property
    def theta(self) -> np.ndarray:
        return self.rows[..., : self.n_terms]

    @property
    def dz(self) -> np.ndarray:
        """The statistics, less the observed ones."""
        return self.rows[..., self.n_terms : 2 * self.n_terms]

    def extra(self, name: str) -> np.ndarray:
        return self.rows[..., 2 * self.n_terms + EXTRA_COLUMNS[name]]
