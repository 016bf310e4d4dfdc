"""Figures of a fit: its intervals, and its chains' traces."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pipeline.chains.schedule import Stage, intervals
from pipeline.chains.trace import Trace
from pipeline.interface.report.canvas import (
    BLACK,
    BLUE,
    GREY,
    ORANGE,
    PALETTE,
    add_legend,
    labelled_rows,
    new_axes,
    shortened,
    strokes,
)

Rows = Sequence[Mapping[str, Any]]
MOST_CHAINS = 32
_POINTS_A_FIGURE, _POINTS_A_LINE = 40_000, 250
_PHASES = {"algorithm_s": "Algorithm S", "paper": "published EE"}
_LABEL_ROOM = 0.24  # the share of a term's band that its name takes


@dataclass(frozen=True)
class Traces:
    """Holds each chain's thinned rows, by the chain's number."""

    proposals: dict[int, np.ndarray]
    chains: dict[int, Trace]
    phases: list[tuple[str, float, float]]  # with the proposals at their start and end

    @staticmethod
    def thinned(rows: Mapping[int, np.ndarray], stages: list[Stage], n_terms: int) -> "Traces":
        rows = dict(list(rows.items())[:MOST_CHAINS])
        done = np.cumsum(intervals(stages))[: max(map(len, rows.values()))]
        lines = len(rows) * n_terms
        points = int(np.clip(_POINTS_A_FIGURE // lines, 8, _POINTS_A_LINE))
        picked = np.unique(np.searchsorted(done, np.linspace(0, done[-1], points)))
        # Each chain's last row is kept: that is where a divergence shows.
        kept = {c: np.r_[picked[picked < len(r) - 1], len(r) - 1] for c, r in rows.items()}
        phases, start = [], 0.0
        for phase, same in groupby(stages, lambda stage: stage.phase):
            end = min(start + sum(stage.draws * stage.interval for stage in same), float(done[-1]))
            if end > start:
                phases.append((_PHASES.get(phase, phase), start, end))
            start = end
        return Traces(
            {c: done[kept[c]] for c in rows},
            {c: Trace(rows[c][kept[c]], n_terms) for c in rows},
            phases,
        )


def interval_plot(estimates: Rows, note: str, clustered: Rows = ()) -> Axes:
    axes = labelled_rows([row["term"] for row in estimates])
    value, lower, upper = (
        np.array([row[key] for row in estimates], float) for key in ("estimate", "lower", "upper")
    )
    y, clear = np.arange(len(value)), (lower > 0) | (upper < 0)
    axes.axvline(0, color=GREY, linewidth=0.6)
    axes.plot(strokes(lower, upper), strokes(y, y), color=BLUE, linewidth=1.3)
    if clustered:
        ends = ([row[key] for row in clustered] for key in ("lower", "upper"))
        axes.plot(strokes(*ends), strokes(y, y) + 0.25, color=ORANGE, lw=1.3, label="clustered")
    for which, face, label in ((clear, BLUE, "excludes 0"), (~clear, "white", "includes 0")):
        axes.plot(value[which], y[which], "o", color=BLUE, mfc=face, ms=3.8, label=label)
    if max(map(abs, axes.get_xlim())) >= 1000:  # long labels need room
        axes.locator_params("x", nbins=3)
    axes.xaxis.set_major_formatter(lambda value, _: f"{value:g}".replace("-", "−"))
    axes.set_xlabel(f"estimate and 95% interval{note}", loc="right" if note else "center")
    add_legend(axes)
    return axes


def trace_plot(
    traces: Traces,
    values: Mapping[int, np.ndarray],
    labels: Sequence[str],
    levels: Sequence[float | None],
    quantity: str,
) -> Axes:
    """Draws a band for each column of `values`, on its own scale, and dashes at its level."""
    n, legend_rows = len(labels), -(-len(values) // 4) if len(values) <= len(PALETTE) else 0
    marks = np.array(levels, float)
    everything = np.ma.masked_invalid(np.vstack([*values.values(), marks]))
    low, high = everything.min(axis=0).filled(0), everything.max(axis=0).filled(0)
    margin = np.maximum(0.04 * (high - low), 1e-4 * abs(high) + 1e-9)
    low, high = low - margin, high + margin

    def placed(value: np.ndarray, band: Any = slice(None)) -> np.ndarray:
        share = (value - low[band]) / (high - low)[band]
        return (n - 1 - np.arange(n))[band] + (1 - _LABEL_ROOM) * share

    ticks = [_ticks(*ends) for ends in zip(low, high, strict=True)]
    texts = [f"{tick:.6g}".replace("-", "−") for band in ticks for tick in band]
    left = 0.3 + 0.068 * max(map(len, texts), default=0)
    axes = new_axes(max(0.62 * n, 1.3), left=left, top=0.34 + 0.14 * legend_rows)
    axes.set_yticks(np.concatenate([placed(at, band) for band, at in enumerate(ticks)]), texts)
    end = traces.phases[-1][2]
    unit, unit_name = (1e6, "millions") if end >= 1e6 else (1e3, "thousands")
    for k, (chain, columns) in enumerate(values.items()):
        x = np.tile(np.r_[traces.proposals[chain] / unit, np.nan], n)
        y = np.vstack([placed(columns), np.full(n, np.nan)]).T.ravel()
        colour = PALETTE[k % len(PALETTE)]
        axes.plot(x, y, color=colour, linewidth=0.6, alpha=0.85, label=f"chain {chain}")
    across = strokes(np.zeros(n), end / unit)
    axes.plot(across, strokes(placed(marks), placed(marks)), "--", color=BLACK, linewidth=0.6)
    axes.plot(across, strokes(np.arange(n), np.arange(n)), color=GREY, linewidth=0.4)

    for band, label in enumerate(labels):
        name = shortened(label, 40)
        axes.text(0.01 * end / unit, n - band - _LABEL_ROOM, name, va="bottom", weight="bold")
    axes.set(xlim=(0, end / unit), ylim=(0, n), ylabel=quantity)
    axes.set_xlabel(f"proposals a chain, in {unit_name}")
    axes.locator_params("x", nbins=6)
    _mark_phases(axes, traces, unit)
    if legend_rows:
        add_legend(axes)
    return axes


def _ticks(low: float, high: float) -> np.ndarray:
    ticks = np.array(MaxNLocator(3, min_n_ticks=2).tick_values(low, high))
    return ticks[(ticks >= low) & (ticks <= high)] + 0.0  # no −0


def _mark_phases(axes: Axes, traces: Traces, unit: float) -> None:
    """Shade every other phase, and name each above the plot, on two lines where they crowd."""
    total = traces.phases[-1][2]
    taken = [-1.0, -1.0]  # how far across each line is filled
    for k, (name, start, end) in enumerate(traces.phases):
        if k % 2:
            axes.axvspan(start / unit, end / unit, color="#ececec", linewidth=0, zorder=0)
        width = 0.022 * len(name)
        left = min(start / total, 1.04 - width)
        line = 0 if taken[0] <= left else int(np.argmin(taken))
        left = max(left, taken[line])
        if left + width <= 1.05:
            taken[line] = left + width + 0.02
            axes.annotate(
                name, (left, 1), (0, 3 + 9 * line), "axes fraction", "offset points", style="italic"
            )
