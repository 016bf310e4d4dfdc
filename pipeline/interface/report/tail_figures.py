"""The tails of the degree distributions, on log axes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from pipeline.interface.report.canvas import (
    BLACK,
    BLUE,
    GREY,
    RED,
    as_svg,
    drawing,
    new_axes,
    power_of_ten,
)
from pipeline.workflows.describe.names import title_of

Json = Mapping[str, Any]
_LAWS = {"power_law": ("power law", RED, "--"), "log_normal": ("log-normal", BLUE, "-")}


def tail_figures(description: Json) -> dict[str, str]:
    """Draws the degrees' tails, and returns each figure's SVG by the name of its file."""
    stages = {"": ("", description)}
    if before := description["before_hub_removal"]:
        stages = {"": (", without hubs", description), "-with-hubs": (", with hubs", before)}
    with drawing():
        return {
            f"{name.replace('_', '-')}{ending}.svg": as_svg(
                _tail_plot(name, words, found[name], tail, description["max_degree"])
            )
            for ending, (words, found) in stages.items()
            for name, tail in found["tails"].items()
        }


def _tail_plot(name: str, words: str, counts: Json, tail: Json | None, limit: int | None) -> Axes:
    degrees, nodes = np.array([(int(k), n) for k, n in counts.items() if k != "0"]).reshape(-1, 2).T
    shares = np.cumsum(nodes[::-1])[::-1] / nodes.sum()
    # Room below for the legend, which would otherwise hide the tail of some network.
    axes = new_axes(2.0, bottom=0.95)
    axes.set(xscale="log", yscale="log")
    axes.plot(degrees, shares, "o", color=BLACK, ms=2.2, mew=0, label="observed")
    for law, (label, colour, style) in _LAWS.items() if tail else ():
        assert tail
        fit = tail[law]
        p = "" if fit["p_value"] is None else f", p = {fit['p_value']:.2g}"
        label += f" from {fit['x_min']:,} ({fit['n_tail']:,} nodes){p}"
        curve = fit["curve"]
        axes.plot(curve["degrees"], curve["shares"], style, color=colour, linewidth=1, label=label)
    largest = degrees.max(initial=1)
    if limit and limit <= 2 * largest:
        axes.axvline(limit, color=GREY, linestyle=":", linewidth=1, label=f"max_degree = {limit:,}")
        largest = max(largest, limit)
    axes.set(xlim=(0.8, max(1.3 * largest, 11)), ylim=(min(0.5 * shares.min(initial=1), 0.09), 1.4))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(power_of_ten)
        axis.set_minor_formatter("")
    axes.set(xlabel=title_of(name), ylabel="share with at least that degree")
    axes.set_title(f"{title_of(name).capitalize()}{words}")
    axes.figure.legend(loc="upper left", bbox_to_anchor=(0.15, 0.18), labelspacing=0.25)
    return axes
