"""Each estimate against the number of folds."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pipeline.interface.report.canvas import BLUE, COLUMN, RED, shortened
from pipeline.store.result import Z_95

_PANELS_A_ROW = 4


def by_falling_folds(fits: Sequence[Mapping[str, Any]]) -> list[Mapping[str, Any]]:
    """Order them from the pseudo-likelihood towards maximum likelihood."""
    return sorted(fits, key=lambda fit: -(fit["folds"] or np.inf))


def _tick(fit: Mapping[str, Any]) -> str:
    folds = f"{fit['folds']:,}" if fit["folds"] else "pairs"
    return folds if fit["settled"] else f"{folds}\nunsettled"


def by_folds_plot(
    fits: Sequence[Mapping[str, Any]], terms: Sequence[str], moving: Collection[str]
) -> Axes:
    """Draws a panel for each estimated term, and returns the last panel."""
    fits = by_falling_folds(fits)
    shown = [t for t, se in enumerate(fits[-1]["se"]) if se is not None]
    rows, x = -(-len(shown) // _PANELS_A_ROW), np.arange(len(fits))
    figure = Figure((2 * COLUMN, 1.45 * rows + 0.25), layout="constrained")
    figure.supxlabel("number of folds", size=7.5)
    for place, t in enumerate(shown, 1):
        axes = figure.add_subplot(rows, _PANELS_A_ROW, place)
        estimate, se, own = (
            np.array([fit[key][t] for fit in fits]) for key in ("estimates", "se", "comparison_se")
        )
        colour = RED if terms[t] in moving else BLUE
        for error, width in ((se, 0.6), (own, 2.5)):
            axes.vlines(x, estimate - Z_95 * error, estimate + Z_95 * error, colour, lw=width)
        axes.plot(x, estimate, "o-", color=colour, linewidth=0.8, ms=3, mfc="white")
        axes.set_xticks(x, list(map(_tick, fits)))
        axes.set_title(shortened(terms[t], 22) + "\n(moves)" * (terms[t] in moving), size=7.5)
        axes.locator_params("y", nbins=4)
        axes.margins(x=0.2)
    return axes
