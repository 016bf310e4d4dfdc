"""The report of a meta-analysis, and its forest plots."""

from collections.abc import Mapping
from typing import Any

from pipeline.interface.meta import LEGEND, failures_table, pooled_table, title_of_meta
from pipeline.interface.report.canvas import drawing
from pipeline.interface.report.methods import meta_methods, references_in
from pipeline.interface.report.network_figures import forest_plot
from pipeline.interface.report.page import pictures_of, template
from pipeline.interface.report.plots import Plot
from pipeline.store.meta import caveats_of_meta, fit_rows, left_out
from pipeline.store.own_files import OwnFiles

Json = Mapping[str, Any]


def forest_plots(meta: Json) -> list[Plot]:
    """Draw one for each term. Call within `drawing`."""
    rows, absent, plots = fit_rows(meta), left_out(meta), []
    note = f" ({len(absent):,} left out)" * bool(absent)
    for number, pooled in enumerate(meta["estimates"], 1):
        fits = [row for row in rows if row["term"] == pooled["term"] and row["se"]]
        axes = forest_plot(pooled, fits, absent, note)
        plots.append(Plot(f"forest-{number}", f"Each network's {pooled['term']}", axes))
    return plots


def write_meta_report(files: OwnFiles, meta: Json) -> None:
    with drawing():
        pictures = pictures_of(forest_plots(meta))
    page = template("meta.html.jinja").render(
        name=files.root.name,
        title=title_of_meta(meta),
        caveats=[caveat.sentence for caveat in caveats_of_meta(meta)],
        pooled=pooled_table(meta),
        legend=LEGEND,
        failures=failures_table(meta),
        pictures=pictures,
        methods=(methods := meta_methods(meta)),
        references=references_in(methods),
    )
    for picture in pictures:
        files.write(f"meta_figures/{picture.name}.svg", picture.svg)
    files.write("meta.html", page)
