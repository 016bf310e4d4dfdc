"""The summaries of one network, in plain Python numbers."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

Bin = int | str
Distribution = dict[Bin, int | float]


class Uncertainty(NamedTuple):
    """The standard error of a sampled count, and its 95% interval."""

    error: float
    lower: float
    upper: float


class Row(NamedTuple):
    summary: str
    bin: Bin | None  # None for a summary that is a single number
    value: int | float
    error: float  # 0 when exact
    sampled: bool


@dataclass(frozen=True)
class Summaries:
    """A network's `numbers[name]`, `distributions[name][bin]` and errors `sampled[name][bin]`.

    Which names there are depends only on the kind of network. A numbered bin with a count of 0
    may be left out.
    """

    numbers: dict[str, int | float] = field(default_factory=dict)
    distributions: dict[str, Distribution] = field(default_factory=dict)
    sampled: dict[str, dict[Bin, Uncertainty]] = field(default_factory=dict)
    by_network: dict[str, list[int]] = field(default_factory=dict)  # some counts, of several

    def rows(self) -> list[Row]:
        rows = [Row(name, None, value, 0.0, False) for name, value in self.numbers.items()]
        for name, counts in self.distributions.items():
            sampled = self.sampled.get(name, {})
            rows += [
                Row(name, key, count, sampled[key].error if key in sampled else 0.0, key in sampled)
                for key, count in counts.items()
            ]
        return rows

    def as_json(self) -> dict[str, Any]:
        """Each summary under its name, and the errors and intervals under "sampled"."""
        distributions = {
            name: {str(key): count for key, count in counts.items()}
            for name, counts in self.distributions.items()
        }
        sampled = {
            name: {str(key): uncertainty._asdict() for key, uncertainty in bins.items()}
            for name, bins in self.sampled.items()
        }
        return {**self.numbers, **distributions, "sampled": sampled}


def occupied_bins(histogram: np.ndarray) -> Distribution:
    bins = np.flatnonzero(histogram)
    return dict(zip(bins.tolist(), histogram[bins].tolist(), strict=True))
