"""Reading a run's folder, and filling the page from it."""

import base64
import json
from collections.abc import Mapping
from contextlib import suppress
from itertools import accumulate, groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from matplotlib.axes import Axes

from pipeline.chains.schedule import chain_name, stage_at
from pipeline.config.estimation import EstimationSettings
from pipeline.interface.report import tables
from pipeline.interface.report.canvas import as_svg, drawing
from pipeline.interface.report.fit_figures import MOST_CHAINS, Traces, interval_plot, trace_plot
from pipeline.interface.report.fold_figures import by_folds_plot
from pipeline.interface.report.gof_figures import envelope_plot, standardised_plot
from pipeline.interface.report.methods import methods_paragraph, references_in
from pipeline.interface.table import MEANINGS, criteria_facts
from pipeline.store.caveats import caveats_beyond_verdict
from pipeline.store.folder import RunFolder
from pipeline.store.records import Progress, SavedState
from pipeline.store.traces import TraceStore
from pipeline.words import printable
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
    "fold": " (one fold)",
    "tapered_model": " (tapered)",
    "unsettled": " (unsettled)",
    "convergence_check": " (check only)",
}


class Picture(NamedTuple):
    name: str  # of its file in figures/
    description: str
    svg: str

    @property
    def address(self) -> str:
        return "data:image/svg+xml;base64," + base64.b64encode(self.svg.encode()).decode()


def write_report(root: Path) -> Path:
    """Writes report.html and returns its path. The caller holds the folder's lock."""
    folder = RunFolder(root)
    result, record, state = folder.read_result(), folder.require_record(), folder.read_state()
    settings = EstimationSettings.model_validate(record.config.get("estimation", {}))
    stages = state.own_stages(chain_name(0, result["folds"] or 1))
    rows, gof = _read_rows(folder, state, result), _read_gof(folder, result)
    constraints = record.config.get("constraints", {})
    methods = methods_paragraph(result, settings, constraints, _phases_begun(state), gof)
    with drawing():
        intervals = _intervals(result)
        by_folds = _by_folds(result)
        traces = _traces(result, Traces.thinned(rows, stages, len(result["terms"]))) if rows else []
        gof_parts = _gof_parts(gof) if gof else {"pictures": []}
    page = _template().render(
        name=folder.root.name,
        result=result,
        meaning=MEANINGS[result["verdict"]],
        caveats=caveats_beyond_verdict(result),
        estimates=tables.estimates_table(result),
        criteria=criteria_facts(result),
        intervals=intervals,
        by_folds=by_folds,
        errors=tables.errors_table(result) if result["paired"] else None,
        by_folds_table=tables.by_folds_table(result) if by_folds else None,
        traces=traces,
        most_chains=MOST_CHAINS,
        unreadable=[
            c["chain"] for c in result["chains"] if c["proposals"] and c["chain"] not in rows
        ],
        diagnostics=tables.diagnostics_table(result),
        chains=tables.chains_table(result),
        gof=gof,
        gof_parts=gof_parts,
        data=tables.data_facts(result, record.config),
        methods=methods,
        references=references_in(methods),
        settings=tables.settings_facts(result, settings),
    )
    pictures = {
        f"figures/{p.name}.svg": p.svg
        for p in [*intervals, *by_folds, *traces, *gof_parts["pictures"]]
    }
    folder.files.remove(*(set(folder.files.recorded("figures/*")) - set(pictures)))
    for name, text in (pictures | {"report.html": page}).items():
        folder.files.write(name, text)
    return folder.root / "report.html"


def _template() -> Any:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    return environment.get_template("page.html.jinja")


def _read_rows(folder: RunFolder, state: SavedState, result: Json) -> dict[int, np.ndarray]:
    """The traces that can be read and are not empty, by the number of the chain."""
    store, found = TraceStore(folder.traces, result["terms"]), {}
    for chain in range(len(result["chains"])):
        name = chain_name(chain, result["folds"])
        rows = store.read(name, state.chains.get(name, Progress()))
        if rows is not None and len(rows):
            found[chain + 1] = rows
    return found


def _read_gof(folder: RunFolder, result: Json) -> Json | None:
    """The latest goodness of fit, if it is of these very estimates."""
    with suppress(OSError, ValueError, KeyError, TypeError):  # it may be a file of the user's
        gof = json.loads((folder.root / "gof" / "result.json").read_bytes())
        if gof["estimates"] == [row["estimate"] for row in result["estimates"]]:
            return dict(gof)
    return None


def _phases_begun(state: SavedState) -> set[str]:
    """Give the phases that some chain on the whole network, or a side run, has begun."""
    return {
        stage_at(stages, first)[0].phase
        for name, chain in state.chains.items()
        if (stages := state.own_stages(name)) and not name.startswith("fold")
        for first in accumulate((stage.draws for stage in stages[:-1]), initial=0)
        if first < chain.rows
    }


def _picture(name: str, description: str, axes: Axes) -> Picture:
    return Picture(name, description, as_svg(axes))


def _intervals(result: Json) -> list[Picture]:
    estimated = [row for row in result["estimates"] if row["se"] is not None]
    if not estimated:
        return []
    is_cut_short = not result["finished"] and result["verdict"] != "not_converged"
    note = " (unfinished)" if is_cut_short else _VERDICT_NOTES.get(result["verdict"], "")
    plot = interval_plot(estimated, note)
    return [_picture("estimates", "The estimates with their 95% intervals", plot)]


def _by_folds(result: Json) -> list[Picture]:
    if len(result["by_folds"]) < 2:
        return []
    plot = by_folds_plot(result["by_folds"], result["terms"], result["moving_terms"])
    return [_picture("by-folds", "Each estimate against the number of folds", plot)]


def _traces(result: Json, traces: Traces) -> list[Picture]:
    shown = [t for t, row in enumerate(result["estimates"]) if row["se"] is not None]
    labels = [result["terms"][t] for t in shown]
    estimates = [result["estimates"][t]["estimate"] for t in shown]
    theta = {chain: trace.theta[:, shown] for chain, trace in traces.chains.items()}
    dz = {chain: trace.dz[:, shown] for chain, trace in traces.chains.items()}
    left = {c: 100 * trace.extra("observed_left")[:, None] for c, trace in traces.chains.items()}
    return [
        _picture(
            "theta",
            "Traces of the parameters",
            trace_plot(traces, theta, labels, estimates, "parameter θ"),
        ),
        _picture(
            "dz",
            "Traces of the statistics, less the observed ones",
            trace_plot(traces, dz, labels, [0.0] * len(shown), "dz: statistic − observed"),
        ),
        _picture(
            "observed-left",
            "The share of the observed ties that each chain holds",
            trace_plot(traces, left, ["Observed ties left"], [None], "per cent"),
        ),
    ]


def _gof_parts(gof: Json) -> dict[str, Any]:
    if not gof["networks"]:
        return {"pictures": [], "tables": []}
    note = _BASIS_NOTES[gof["basis"]]
    groups = {name: list(rows) for name, rows in groupby(gof["rows"], lambda row: row["summary"])}
    statistics = groups.pop(MODEL_STATISTIC)
    numbers = [groups.pop(name)[0] for name in list(groups) if groups[name][0]["bin"] == ""]
    singles = {
        "model-statistics": ([row["bin"] for row in statistics], statistics),
        "single-numbers": ([title_of(row["summary"]) for row in numbers], numbers),
    }
    plots = {name: envelope_plot(name, rows, note) for name, rows in groups.items()}
    plots |= {name: standardised_plot(*single, note) for name, single in singles.items()}
    return {
        "pictures": [
            _picture(
                f"gof-{name.replace('_', '-')}",
                f"Observed and simulated {title_of(name).replace('-', ' ')}",
                plot,
            )
            for name, plot in plots.items()
        ],
        "sampled": [title_of(s) for s, rows in groups.items() if any(r["sampled"] for r in rows)],
        "judgements": tables.judgements_table(gof),
        "tables": [tables.numbers_table(*single) for single in singles.values()],
    }
