"""Figures of goodness of fit: the observed network against the simulated ones' envelopes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from pipeline.interface.report.canvas import (
    BLACK,
    BLUE,
    RED,
    SKY,
    add_legend,
    labelled_rows,
    new_axes,
    power_of_ten,
    strokes,
)
from pipeline.workflows.describe.names import axes_of, label_of, title_of

Rows = Sequence[Mapping[str, Any]]
_MOST_EVEN_BINS = 60
_FURTHEST = 6.0  # standard deviations shown
_DEVIATIONS = [-6, -4, -2, 0, 2, 4, 6], ["≤−6", "−4", "−2", "0", "2", "4", "≥6"]
_LEAST_SD = 0.5  # of a count, so that a bin which hardly varies does not stand out


def envelope_plot(summary: str, rows: Rows, note: str, on_a_fold: bool = False) -> Axes:
    """Draws counts by bin; or, since the ties outside a fold make most of them, how they differ."""
    if on_a_fold:
        rows = [row for row in rows if row["sd"] or row["observed"] != row["mean"]] or rows
    observed, mean, lower, upper, sd = _columns(rows, "observed", "mean", "lower", "upper", "sd")
    outside = (observed < lower) | (observed > upper)
    if on_a_fold:
        observed, mean, lower, upper = _scaled([observed, mean, lower, upper], mean, sd, _LEAST_SD)
    bins = [row["bin"] for row in rows]
    named = summary == "triad_census" or summary.endswith("component_size")
    turned = named and len(bins) > 8
    axes = new_axes(1.6, left=0.7 if on_a_fold else 0.6, top=0.45, bottom=0.68 if turned else 0.42)
    if named:
        x = np.arange(len(bins), dtype=float)
        axes.set_xticks(x, bins, rotation=90 * turned)
    else:
        x = _number_axis(axes, bins)
    width = float(np.clip(110 / (np.ptp(x) + 1), 1.0, 7.0))
    _draw_envelopes(axes, strokes(x, x), strokes(lower, upper), width)
    if many := axes.get_xscale() != "linear":
        # The bins that no network has are empty, and the line must say so.
        beside = np.unique(np.clip([x - 1, x, x + 1], x[0], x[-1]))
        means = np.where(np.isin(beside, x), np.interp(beside, x, mean), 0)
        axes.plot(beside, means, color=BLUE, linewidth=0.7, label="mean")
    else:
        axes.plot(x, mean, "_", color=BLUE, ms=width + 1, label="mean")
    _draw_observed(axes, x, observed, outside, min(width + 1.4, 3.2))

    top, (across, up) = max(observed.max(), upper.max(), 1), axes_of(summary)
    if on_a_fold:
        axes.set_yticks(*_DEVIATIONS)
        axes.set_ylim(-_FURTHEST - 0.4, _FURTHEST + 0.4)
        up = f"{up}, less their mean\n(standard deviations)"
    elif many or top > (2000 if summary.endswith("degree") else 100):
        decades = int(np.log10(top)) + 1
        axes.set_yscale("symlog", linthresh=1, linscale=max(0.5, decades / 12))
        axes.set_yticks([0, *10.0 ** np.arange(0, decades + 1, -(-decades // 6))])
        axes.yaxis.set_major_formatter(power_of_ten)
        axes.set_ylim(-0.3, 2 * top)
    axes.minorticks_off()
    axes.set(xlabel=across, ylabel=up)
    axes.set_title(f"{title_of(summary).capitalize()}{note}")
    add_legend(axes)
    return axes


def standardised_plot(labels: Sequence[str], rows: Rows, note: str) -> Axes:
    """Draws single statistics on one scale. Those far off stand at the edge."""
    observed, mean, lower, upper, sd = _columns(rows, "observed", "mean", "lower", "upper", "sd")
    axes, y = labelled_rows(labels), np.arange(len(rows))
    outside = (observed < lower) | (observed > upper)
    observed, lower, upper = _scaled([observed, lower, upper], mean, sd, 1e-9)
    axes.axvline(0, color=BLUE, linewidth=0.6)
    _draw_envelopes(axes, strokes(lower, upper), strokes(y, y), 6)
    _draw_observed(axes, observed, y, outside, 3.6)
    axes.set_xticks(*_DEVIATIONS)
    axes.set_xlim(-_FURTHEST - 0.4, _FURTHEST + 0.4)
    axes.set_xlabel(f"standard deviations from the mean{note}", loc="right")
    add_legend(axes)
    return axes


def residuals_plot(rows: Rows, note: str) -> Axes:
    """Draws each network's Pearson residuals, with the networks in order down each row."""
    keys = list(dict.fromkeys((row["summary"], label_of(row)) for row in rows))
    axes, n_networks = labelled_rows([label for _, label in keys]), len(rows) // len(keys)
    observed, mean, lower, upper, sd = _columns(rows, "observed", "mean", "lower", "upper", "sd")
    y = np.add.outer(np.linspace(-0.3, 0.3, n_networks), np.arange(len(keys))).ravel()
    outside = (observed < lower) | (observed > upper)
    shown, (x,) = outside | (sd > 1e-7), _scaled([observed], mean, sd, 1e-9)
    axes.axvspan(-2, 2, color=SKY, alpha=0.3, linewidth=0)
    axes.axvline(0, color=BLUE, linewidth=0.6)
    size = float(np.clip(14 / np.sqrt(n_networks), 1.0, 3.2))
    _draw_observed(axes, x[shown], y[shown], outside[shown], size)
    axes.set_xticks(*_DEVIATIONS)
    axes.set_xlim(-_FURTHEST - 0.4, _FURTHEST + 0.4)
    axes.set_xlabel(f"each network's Pearson residual{note}", loc="right")
    add_legend(axes)
    return axes


def _scaled(values: list[np.ndarray], mean: np.ndarray, sd: np.ndarray, least: float) -> np.ndarray:
    return np.clip((np.array(values) - mean) / np.fmax(sd, least), -_FURTHEST, _FURTHEST)


def _columns(rows: Rows, *keys: str) -> list[np.ndarray]:
    return [np.array([row[key] for row in rows], float) for key in keys]


def _number_axis(axes: Axes, bins: Sequence[str]) -> np.ndarray:
    """Places the bins along the axis. Pairs with no path come last, at ∞."""
    numbers = np.array([int(name) for name in bins if name.isdigit()], float)
    last = numbers.max(initial=1)
    if len(numbers) < len(bins):
        step = int(last // 10) + 1
        ticks = np.arange(step, last + 1, step)
        axes.set_xticks([*ticks, last + 1.5 * step], [*(f"{t:.0f}" for t in ticks), "∞"])
        return np.r_[numbers, last + 1.5 * step]
    if last > _MOST_EVEN_BINS:
        axes.set_xscale("symlog", linthresh=1, linscale=0.3)
        axes.xaxis.set_major_formatter(power_of_ten)
        axes.set_xlim(-0.3, 1.3 * last)
    else:
        axes.locator_params("x", integer=True)
    return numbers


def _draw_envelopes(axes: Axes, x: np.ndarray, y: np.ndarray, width: float) -> None:
    axes.plot(x, y, color=SKY, alpha=0.6, linewidth=width, solid_capstyle="butt", label="simulated")


def _draw_observed(
    axes: Axes, x: np.ndarray, y: np.ndarray, outside: np.ndarray, size: float
) -> None:
    axes.plot(x[~outside], y[~outside], "o", color=BLACK, ms=size, mew=0, label="observed")
    axes.plot(x[outside], y[outside], "D", color=RED, ms=size, mew=0, label="outside")
