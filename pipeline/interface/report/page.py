"""Reading a run's folder, and filling the page from it."""

import base64
from collections.abc import Mapping
from functools import cache
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from pipeline.chains.schedule import stage_at
from pipeline.config.estimation import EstimationSettings
from pipeline.interface.report import plots, tables
from pipeline.interface.report.canvas import as_svg, drawing
from pipeline.interface.report.fit_figures import MOST_CHAINS
from pipeline.interface.report.methods import methods_paragraph, references_in
from pipeline.interface.table import (
    criteria_facts,
    meaning_of,
    networks_table,
    sample_notes,
    sample_table,
)
from pipeline.store.caveats import caveats_beyond_verdict, needs_degrees
from pipeline.store.folder import RunFolder
from pipeline.store.records import SavedState
from pipeline.words import cost_given_degrees, printable
from pipeline.workflows.describe.names import title_of

Json = Mapping[str, Any]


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
    rows, gof = plots.read_rows(folder, state, result), plots.read_gof(folder, result)
    constraints = record.config.get("constraints", {})
    of_the_fit = None if gof and "theta" in gof else gof
    methods = methods_paragraph(result, settings, constraints, _phases_begun(state), of_the_fit)
    with drawing():
        intervals = pictures_of(plots.interval_plots(result))
        by_folds = pictures_of(plots.by_folds_plots(result))
        traces = pictures_of(plots.trace_plots(result, state, rows))
        gof_parts = _gof_parts(gof) if gof else {"pictures": []}
    page = template("page.html.jinja").render(
        name=folder.root.name,
        result=result,
        meaning=meaning_of(result),
        caveats=caveats_beyond_verdict(result),
        needs_degrees=needs_degrees(result),
        cost_given_degrees=cost_given_degrees(result["network"]),
        estimates=tables.estimates_table(result),
        sample=sample_table(result),
        sample_notes=sample_notes(result),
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


@cache
def template(name: str) -> Any:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    return environment.get_template(name)


def _phases_begun(state: SavedState) -> set[str]:
    """Give the phases that some chain on the whole network, or a side run, has begun."""
    return {
        stage_at(stages, first)[0].phase
        for name, chain in state.chains.items()
        if (stages := state.own_stages(name)) and not name.startswith("fold")
        for first in accumulate((stage.draws for stage in stages[:-1]), initial=0)
        if first < chain.rows
    }


def pictures_of(drawn: list[plots.Plot]) -> list[Picture]:
    return [Picture(name, description, as_svg(axes)) for name, description, axes in drawn]


def _gof_parts(gof: Json) -> dict[str, Any]:
    if not gof["networks"]:
        return {"pictures": [], "tables": []}
    groups, singles = plots.gof_groups(gof)
    return {
        "pictures": pictures_of(plots.gof_plots(gof)),
        "sampled": [title_of(s) for s, rows in groups.items() if any(r["sampled"] for r in rows)],
        "networks": (each := gof.get("by_network")) and networks_table(each),
        "judgements": tables.judgements_table(gof),
        "tables": [tables.numbers_table(*single) for single in singles.values()],
    }
