"""A result as a notebook shows it."""

from collections.abc import Mapping
from typing import Any

from pipeline.interface.api.text import Preformatted, html_table, in_html
from pipeline.interface.report.tables import estimates_table
from pipeline.interface.table import (
    Table,
    criteria_facts,
    format_result,
    has_checks,
    meaning_of,
    sample_table,
)
from pipeline.store.caveats import caveats_beyond_verdict


def table_in_html(table: Table) -> str:
    cells = [[list(map(in_html, row)) for row in part] for part in ([table.header], table.rows)]
    return html_table(cells, left=(0, table.header.index("")))


def result_in_html(result: Mapping[str, Any]) -> str:
    text, tables = format_result(result), [estimates_table(result), sample_table(result)]
    verdict = in_html(" ".join([meaning_of(result), *result["reasons"]]))
    notes = [*caveats_beyond_verdict(result), "; ".join(map(" ".join, criteria_facts(result)))]
    paragraphs = [f"<strong>Verdict: {result['verdict']}.</strong> {verdict}", *map(in_html, notes)]
    checks = Preformatted(text)._repr_html_()
    return "".join(
        [
            f"<p>{in_html(text.splitlines()[0])}</p>\n",
            *map(table_in_html, filter(None, tables)),
            *(f"<p>{paragraph}</p>\n" for paragraph in paragraphs if paragraph),
            f"<details><summary>With the checks of the simulation</summary>{checks}</details>"
            * has_checks(result),
        ]
    )
