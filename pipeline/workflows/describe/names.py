"""The summaries of a network, as a reader should see them named."""

import re
from collections.abc import Mapping
from typing import Any

MODEL_STATISTIC = "model_statistic"

# By the ending of a distribution's name: what its bins are, and what it counts.
_AXES = {
    "degree": ("", "nodes"),
    "component_size": ("nodes, rounded down to a power of 2", "components"),
    "triad_census": ("class of triad", "triads"),
    "edgewise_shared_partners": ("shared partners", "ties"),
    "dyadwise_shared_partners": ("shared partners", "pairs of nodes"),
    "geodesic_distance": ("length of the shortest path", "pairs of nodes"),
}


def title_of(summary: str) -> str:
    hyphenated = summary.replace("_mode", "-mode").replace("four_", "four-").replace("two_", "two-")
    hyphenated = re.sub(r"^(in|out)_", r"\1-", hyphenated)
    return "ties" if summary == "edges" else hyphenated.replace("_", " ")


def label_of(row: Mapping[str, Any]) -> str:
    """Name a row of gof's that is of one number: a model's statistic, or a summary."""
    return row["bin"] or title_of(row["summary"])


def axes_of(distribution: str) -> tuple[str, str]:
    bins, counts = next(axes for end, axes in _AXES.items() if distribution.endswith(end))
    return bins or title_of(distribution), counts


def amount(value: float | None) -> str:
    """A count in full, and any other number to four digits."""
    if value is None:
        return ""
    return f"{round(value):,}" if abs(value) >= 1000 else f"{value:.4g}"
