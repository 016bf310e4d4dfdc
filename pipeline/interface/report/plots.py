"""A run's figures, from its folder, for the report and for a notebook. Call within `drawing`."""

import json
from collections.abc import Mapping
from contextlib import suppress
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from pipeline.chains.schedule import chain_name
from pipeline.interface.report.fit_figures import Traces, interval_plot, trace_plot
from pipeline.interface.report.fold_figures import by_folds_plot
from pipeline.interface.report.gof_figures import envelope_plot, residuals_plot, standardised_plot
from pipeline.store.folder import RunFolder
from pipeline.store.records import Progress, SavedState
from pipeline.store.sample import by_term
from pipeline.store.traces import TraceStore
from pipeline.workflows.describe.names import MODEL_STATISTIC, title_of

Json = Mapping[str, Any]

# A figure may be shown apart from the page, so it carries its own caveat.
_VERDICT_NOTES = {
    "not_converged": " (not converged)",
    "tapered": " (tapered)",
    "composite": " (composite)",
    "mple": " (pseudo-likelihood)",
}
_BASIS_NOTES = {
    "model": "",
    "given": "",
    "held_out": " (held out)",
    "fold": " (one fold)",
    "tapered_model": " (tapered)",
    "unsettled": " (unsettled)",
    "convergence_check": " (check only)",
}


class Plot(NamedTuple):
    name: str  # of its file in figures/
    description: str
    axes: Axes


def read_rows(folder: RunFolder, state: SavedState, result: Json) -> dict[int, np.ndarray]:
    """The traces that can be read and are not empty, by the number of the chain."""
    store, found = TraceStore(folder.traces, result["terms"]), {}
    for chain in range(len(result["chains"])):
        name = chain_name(chain, result["folds"])
        rows = store.read(name, state.chains.get(name, Progress()))
        if rows is not None and len(rows):
            found[chain + 1] = rows
    return found


def read_gof(folder: RunFolder, result: Json) -> Json | None:
    """The latest goodness of fit, if it is of these very estimates."""
    with suppress(OSError, ValueError, KeyError, TypeError):  # it may be a file of the user's
        gof = json.loads((folder.root / "gof" / "result.json").read_bytes())
        if gof["estimates"] == [row["estimate"] for row in result["estimates"]]:
            return dict(gof)
    return None


def interval_plots(result: Json) -> list[Plot]:
    estimated = [row for row in result["estimates"] if row["se"] is not None]
    if not estimated:
        return []
    is_cut_short = not result["finished"] and result["verdict"] != "not_converged"
    note = " (unfinished)" if is_cut_short else _VERDICT_NOTES.get(result["verdict"], "")
    note += " (clustered)" * (result["se_method"] == "clustered")
    beside = by_term(result, "errors") if result["se_method"] != "clustered" else {}
    plot = interval_plot(estimated, note, list(beside.values()))
    return [Plot("estimates", "The estimates with their 95% intervals", plot)]


def by_folds_plots(result: Json) -> list[Plot]:
    if len(result["by_folds"]) < 2:
        return []
    plot = by_folds_plot(result["by_folds"], result["terms"], result["moving_terms"])
    return [Plot("by-folds", "Each estimate against the number of folds", plot)]


def trace_plots(result: Json, state: SavedState, rows: Mapping[int, np.ndarray]) -> list[Plot]:
    if not rows:
        return []
    stages = state.own_stages(chain_name(0, result["folds"] or 1))
    traces = Traces.thinned(rows, stages, len(result["terms"]))
    shown = [t for t, row in enumerate(result["estimates"]) if row["se"] is not None]
    labels = [result["terms"][t] for t in shown]
    estimates = [result["estimates"][t]["estimate"] for t in shown]
    theta = {chain: trace.theta[:, shown] for chain, trace in traces.chains.items()}
    dz = {chain: trace.dz[:, shown] for chain, trace in traces.chains.items()}
    left = {c: 100 * trace.extra("observed_left")[:, None] for c, trace in traces.chains.items()}
    return [
        Plot(
            "theta",
            "Traces of the parameters",
            trace_plot(traces, theta, labels, estimates, "parameter θ"),
        ),
        Plot(
            "dz",
            "Traces of the statistics, less the observed ones",
            trace_plot(traces, dz, labels, [0.0] * len(shown), "dz: statistic − observed"),
        ),
        Plot(
            "observed-left",
            "The share of the observed ties that each chain holds",
            trace_plot(traces, left, ["Observed ties left"], [None], "per cent"),
        ),
    ]


def gof_groups(gof: Json) -> tuple[dict[str, list[Json]], dict[str, tuple[list[str], list[Json]]]]:
    """Sort the rows into distributions, and sets of single numbers with their labels."""
    groups = {name: list(rows) for name, rows in groupby(gof["rows"], lambda row: row["summary"])}
    statistics = groups.pop(MODEL_STATISTIC)
    numbers = [groups.pop(name)[0] for name in list(groups) if groups[name][0]["bin"] == ""]
    return groups, {
        "model-statistics": ([row["bin"] for row in statistics], statistics),
        "single-numbers": ([title_of(row["summary"]) for row in numbers], numbers),
    }


def gof_plots(gof: Json) -> list[Plot]:
    if not gof["networks"]:
        return []
    (groups, singles), on_a_fold = gof_groups(gof), bool(gof.get("prediction"))
    note = _BASIS_NOTES[gof["basis"]] + " (given θ)" * ("theta" in gof)
    plots = {name: envelope_plot(name, rows, note, on_a_fold) for name, rows in groups.items()}
    plots |= {name: standardised_plot(*single, note) for name, single in singles.items()}
    if each := gof.get("by_network"):
        plots["residuals"] = residuals_plot(each["rows"], note)
    return [
        Plot(
            f"gof-{name.replace('_', '-')}",
            f"Observed and simulated {title_of(name).replace('-', ' ')}",
            plot,
        )
        for name, plot in plots.items()
    ]
