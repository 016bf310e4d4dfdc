"""The paper's error-bar plots: every network's estimate and interval against the truth."""

from typing import IO

import pandas as pd
from matplotlib.figure import Figure

from pipeline.workflows.study.scores import USABLE

_COVERS, _MISSES = "#0072B2", "#D55E00"


def plot_design(file: IO[bytes], fits: pd.DataFrame, scores: pd.DataFrame) -> None:
    """Draw a panel for each term of one design."""
    columns = min(len(scores), 3)
    rows = -(-len(scores) // columns)
    figure = Figure(figsize=(3.8 * columns, 2.4 * rows + 0.5), layout="constrained")
    figure.suptitle(scores.design.iloc[0], parse_math=False)
    figure.supxlabel("Simulated network (crosses: the 95% interval misses the true value)", size=10)
    figure.supylabel("Estimate", size=10)
    for k, row in enumerate(scores.itertuples()):
        axes = figure.add_subplot(rows, columns, k + 1)
        usable = fits[(fits.term == row.term) & fits.outcome.isin(USABLE)]
        covers = (usable.lower <= row.true) & (row.true <= usable.upper)
        for part, colour, marker in (
            (usable[covers], _COVERS, "."),
            (usable[~covers], _MISSES, "x"),
        ):
            axes.vlines(part.network, part.lower, part.upper, color=colour, linewidth=0.6)
            axes.plot(part.network, part.estimate, marker, color=colour, markersize=4)
        axes.axhline(row.true, color="black", linewidth=0.8)
        figures = f"bias {row.bias:.3g}, RMSE {row.rmse:.3g}, coverage {row.coverage:.0%}"
        axes.set_title(f"{row.term}\n{figures if row.usable else ''}", size=9, parse_math=False)
        axes.tick_params(labelsize=8)
        axes.locator_params(axis="x", integer=True)
    figure.savefig(file, format="svg", metadata={"Date": None})
