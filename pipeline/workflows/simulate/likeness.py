"""Whether simulated networks are like the observed one, and unlike each other."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from pipeline.store.simulation_state import ChainState
from pipeline.words import listing

_FAR_SHARE, _FAR_DEVIATIONS = 0.5, 5.0
_SWEEPS_TO_RETURN = 100
_NEGLIGIBLE_CORRELATION, _FEWEST_PAIRS = 0.1, 20


@dataclass(frozen=True)
class Observed:
    """The network that simulated ones should resemble."""

    ties: float
    statistics: Mapping[int, float] = field(default_factory=dict)  # those that a fit matches
    is_fitted: bool = False  # the parameters are its estimates

    def differences(self, chain: ChainState, labels: Sequence[str]) -> str:
        """Say in what a chain ended far from this network; or nothing."""
        if chain.ties is None:
            return ""
        # One that gains ties slows as it does, and may take hours to end its burn-in.
        if not (chain.mean or (chain.sweeps >= _SWEEPS_TO_RETURN and chain.ties > self.ties)):
            return ""
        found = [f"{chain.ties:,} ties for the observed {self.ties:,.0f}"]
        found *= _is_far(chain.ties, self.ties, 0.0)
        found += [
            f"{labels[t]} at {chain.mean[t]:,.6g} for the observed {value:,.6g}"
            for t, value in self.statistics.items()
            if chain.mean and _is_far(chain.mean[t], value, chain.sd[t]) and value != self.ties
        ]
        return listing(found[:4])


def _is_far(simulated: float, observed: float, sd: float) -> bool:
    """Whether one is less than half the other, by far more than chance."""
    gap, larger = abs(simulated - observed), max(abs(simulated), abs(observed))
    return bool(gap > max(_FAR_SHARE * larger, _FAR_DEVIATIONS * max(sd, larger**0.5)))


def correlation_warning(chains: Sequence[np.ndarray], labels: Sequence[str]) -> str:
    """Warn if the statistics of successive networks, a row for each, correlate beyond chance."""
    pairs = sum(max(len(rows) - 1, 0) for rows in chains)
    if pairs < _FEWEST_PAIRS:
        return ""
    everything = np.concatenate(chains)
    centred = [rows - everything.mean(axis=0) for rows in chains]
    products = np.sum([(rows[1:] * rows[:-1]).sum(axis=0) for rows in centred], axis=0)
    correlation = products / pairs / np.maximum(everything.var(axis=0), 1e-12)
    if correlation.max() < _NEGLIGIBLE_CORRELATION + 3 / pairs**0.5:
        return ""
    return (
        f"The networks are not independent: {labels[correlation.argmax()]} correlates "
        f"{min(correlation.max(), 1):.2f} between successive ones of a chain. Raise "
        "simulate.interval."
    )
