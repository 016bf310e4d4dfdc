"""The report's figures, as matplotlib's own objects."""

import base64
from collections.abc import Mapping
from typing import Any

from matplotlib.figure import Figure

from pipeline.errors import InputError
from pipeline.interface.report import plots
from pipeline.interface.report.canvas import Sheet, drawing
from pipeline.interface.report.meta_page import forest_plots
from pipeline.store.folder import RunFolder

Json = Mapping[str, Any]


class Figures(dict[str, Sheet]):
    """Figures by name. A notebook shows them all."""

    def _repr_html_(self) -> str:
        pictures = (figure._repr_png_() for figure in self.values())
        return "".join(
            f'<img alt="{name}" width="{size["width"]}" style="vertical-align: top"'
            f' src="data:image/png;base64,{base64.b64encode(png).decode()}">'
            for name, (png, size) in zip(self, pictures, strict=True)
        )


def of_estimates(result: Json) -> Figure:
    with drawing():
        found = _figures(plots.interval_plots(result), "No term of this fit is estimated.")
    return found["estimates"]


def of_traces(folder: RunFolder, result: Json) -> Figures:
    state = folder.read_state()
    with drawing():
        drawn = plots.trace_plots(result, state, plots.read_rows(folder, state, result))
        return _figures(drawn, "This fit has no chains, or their traces are gone.")


def of_gof(folder: RunFolder, result: Json) -> Figures:
    gof = plots.read_gof(folder, result)
    with drawing():
        drawn = plots.gof_plots(gof) if gof else []
        return _figures(drawn, "No networks have been compared with this fit. Call gof() first.")


def of_meta(meta: Json) -> Figures:
    with drawing():
        found = _figures(forest_plots(meta), "")
    return Figures(zip((row["term"] for row in meta["estimates"]), found.values(), strict=True))


def _figures(drawn: list[plots.Plot], if_none: str) -> Figures:
    if not drawn:
        raise InputError(if_none)
    found = Figures()
    for name, _, axes in drawn:
        assert isinstance(axes.figure, Sheet)
        found[name.removeprefix("gof-").replace("-", "_")] = axes.figure
    return found
