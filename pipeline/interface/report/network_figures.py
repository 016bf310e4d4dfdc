"""Figures that show several networks one by one."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from pipeline.interface.report.canvas import (
    BLACK,
    BLUE,
    GREY,
    RED,
    SKY,
    labelled_rows,
    new_axes,
    shortened,
    strokes,
)
from pipeline.words import counted

Json = Mapping[str, Any]
_MOST_NAMED = 60


def forest_plot(pooled: Json, fits: Sequence[Json], left_out: Sequence[str], note: str) -> Axes:
    """Draws each network's estimate of one term, above the pooled one. Many are left unnamed."""
    summaries = ["mean", "a new network"]
    if named := len(fits) + len(left_out) <= _MOST_NAMED:
        axes = labelled_rows([*(fit["network"] for fit in fits), *left_out, *summaries])
        y, below = np.arange(len(fits), dtype=float), len(fits) + len(left_out)
        for place in range(len(fits), below):
            where = axes.get_yaxis_transform()
            axes.text(0.01, place, "left out", color=RED, va="center", transform=where)
    else:
        fits, below = sorted(fits, key=lambda fit: fit["estimate"]), 21
        axes, y = new_axes(3.0, left=1.0, top=0.3), np.linspace(0, 20, len(fits))
        axes.set_yticks([10, below, below + 1], [counted(len(fits), "network"), *summaries])
        axes.set_ylim(below + 1.6, -0.6)
    value, lower, upper, se = (
        np.array([fit[key] for fit in fits]) for key in ("estimate", "lower", "upper", "se")
    )
    weights = 1 / (se**2 + pooled["tau"] ** 2)
    axes.axvline(pooled["estimate"], color=BLACK, linewidth=0.6, linestyle="--")
    axes.plot(strokes(lower, upper), strokes(y, y), color=SKY, linewidth=1.2 if named else 0.4)
    areas = (18 if named else 2) * weights / weights.max()
    axes.scatter(value, y, areas, BLUE, marker="s", linewidths=0, zorder=3)
    corners = [pooled[key] for key in ("lower", "estimate", "upper", "estimate")]
    axes.fill(corners, below + np.array([0, 0.35, 0, -0.35]), color=BLACK, linewidth=0)
    reach = [pooled["prediction_lower"], pooled["prediction_upper"]]
    axes.plot(reach, [below + 1] * 2, color=BLACK, linewidth=1.2)
    # One network that says next to nothing must not set the scale.
    margin = 3 * np.median(se)
    left, right = axes.get_xlim()
    left, right = max(left, min(*value, *reach) - margin), min(right, max(*value, *reach) + margin)
    axes.axvline(0, color=GREY, linewidth=0.6)
    axes.set_xlim(left, right)
    axes.set_title(shortened(pooled["term"], 40))
    axes.set_xlabel(f"estimate and 95% interval{note}", loc="right")
    return axes
