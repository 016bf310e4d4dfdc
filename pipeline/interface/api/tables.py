"""`table`: several fits side by side, as papers print them."""

import csv
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import pandas as pd

from pipeline.errors import InputError, did_you_mean
from pipeline.interface.api.meta_analysis import MetaAnalysis
from pipeline.interface.api.result import Result
from pipeline.interface.api.text import (
    Html,
    Markdown,
    Text,
    html_table,
    in_html,
    in_latex,
    in_markdown,
    one_line,
)
from pipeline.interface.table import criteria_facts, figure, stars
from pipeline.store.caveats import Caveat, caveats_of, earns_stars
from pipeline.store.csv_files import safe_text
from pipeline.store.meta import caveats_of_meta
from pipeline.words import listing, node_unit

Fitted = Result | MetaAnalysis
_LEGEND = "Standard errors in brackets. * p < 0.05, ** p < 0.01, *** p < 0.001."
_OTHER_FOLDS = (
    "These fits are not on the same number of folds, which can itself change an estimate."
)
_FIXED = {"edges": "number of ties", "odegrees": "out-degrees", "idegrees": "in-degrees"}
_OTHER_DATA = "These fits do not explain the same ties, so their criteria cannot be compared."


class _Cell(NamedTuple):
    estimate: float
    se: float  # NaN for a fixed term
    figures: tuple[str, str]  # those two, as shown
    stars: str
    marks: str  # of the caveats that are about this term alone


@dataclass(frozen=True)
class _Column:
    name: str
    cells: dict[str, _Cell]  # by the term's label
    rows: dict[str, str]  # the label of each term, by the fit's own name for it
    facts: dict[str, str | int]
    caveats: list[Caveat]
    result: Result | None  # None for a meta-analysis

    @property
    def marks(self) -> str:
        return "".join(caveat.mark for caveat in self.caveats)


def table(
    results: Fitted | Iterable[Fitted] | Mapping[str, Fitted],
    format: Literal["markdown", "latex", "html", "csv"] = "markdown",
    *,
    statnet: bool = False,
    labels: Mapping[str, str] | None = None,
    order: Sequence[str] = (),
    digits: int | None = None,
) -> str:
    """Fits side by side: a row for each term, and a column for each fit.

    Parameters
    ----------
    results
        The fits or meta-analyses. The keys of a dict head their columns.
    format
        "markdown", "latex" (a ``tabular``), "html" (a page, which Word opens) or "csv".
    statnet
        Show the estimates in statnet's parameters.
    labels
        Your own names for terms. Terms of different fits that get one label share a row.
    order
        The terms that come first, by name or by label. The others follow.
    digits
        The number of decimals. By default three, or more for a small standard error; in a CSV, all.
    """
    writers = {"markdown": _markdown, "latex": _latex, "html": _html, "csv": _csv}
    if format not in writers:
        raise InputError(f'The format is "markdown", "latex", "html" or "csv", not {format!r}.')
    if digits is not None and (isinstance(digits, bool | float) or digits not in range(16)):
        raise InputError(f"digits is a whole number from 0 to 15, not {digits!r}.")
    if not isinstance(labels, Mapping | None):
        raise InputError('labels is a dict by term, such as {"mutual": "Reciprocity"}.')
    if not isinstance(results, Mapping):
        listed = results if isinstance(results, Iterable) else [results]
        results = {f"Model {number}": result for number, result in enumerate(listed, 1)}
    if not results or not all(isinstance(result, Fitted) for result in results.values()):
        raise InputError("table needs one or more results of fit() or load().")
    fits = [result for result in results.values() if isinstance(result, Result)]
    if statnet and len(fits) < len(results):
        raise InputError("A meta-analysis cannot be restated. Give it statnet's formula instead.")
    names: dict[str, str] = {}
    criteria = [result.details["criteria"] for result in fits]
    with_clic = any(one and one["aic"] is None for one in criteria)
    columns = [
        _column(str(name), result, statnet, names, with_clic, digits)
        if isinstance(result, Result)
        else _pooled_column(str(name), result, names, digits)
        for name, result in results.items()
    ]
    # A term answers to its row's name, and to its name in any fit.
    rows = {own: row for column in columns for own, row in column.rows.items()}
    rows |= {row: row for row in names.values()}
    shown = {row: row for row in names.values()}
    shown |= {_row(name, rows, "labels"): str(label) for name, label in (labels or {}).items()}
    rows = {name: shown[row] for name, row in rows.items()} | {v: v for v in shown.values()}
    first = [_row(name, rows, "order") for name in ([order] if isinstance(order, str) else order)]
    terms = list(dict.fromkeys([*first, *shown.values()]))
    return writers[format](terms, [_labelled(column, shown) for column in columns])


def _row(name: str, rows: Mapping[str, str], argument: str) -> str:
    if name not in rows:
        hint = did_you_mean(str(name), list(rows)) or f" They have {listing(rows)}."
        raise InputError(f"{argument}: no fit has the term {name!r}.{hint}")
    return rows[name]


def _labelled(column: _Column, shown: Mapping[str, str]) -> _Column:
    """Call each term by its label, in the notes too."""
    cells: dict[str, _Cell] = {}
    for row, cell in column.cells.items():
        if shown[row] in cells:
            raise InputError(f"labels: two terms of {column.name} would both be {shown[row]!r}.")
        cells[shown[row]] = cell
    caveats = []
    for caveat in column.caveats:
        labels = [shown[column.rows[term]] for term in caveat.terms]
        note = _footnote(caveat).replace(listing(caveat.terms), listing(labels), 1)
        caveats.append(caveat._replace(footnote=note))
    return replace(column, cells=cells, caveats=caveats)


def _column(
    name: str,
    result: Result,
    statnet: bool,
    names: dict[str, str],
    with_clic: bool,
    digits: int | None,
) -> _Column:
    details, estimates = result.details, result.statnet() if statnet else result.estimates
    unshown = "" if details["se_method"] == "clustered" else "few_networks"
    caveats = [caveat for caveat in caveats_of(details) if caveat.name != unshown]
    terms = dict(zip(details["terms"], result._canonical, strict=True))
    estimates = estimates if earns_stars(details) else estimates.assign(p=None)
    facts = _facts_of_data(details["network"], result._identity.get("constraints.fixed"))
    facts["Verdict"] = result.verdict.replace("_", " ")
    if result.verdict == "composite":
        facts["Verdict"] += f", {details['folds']} folds"
    facts["Verdict"] = f"{facts['Verdict']}{', unfinished' * (not details['finished'])}"
    facts |= dict(criteria_facts(details, with_clic))
    return _Column(name, *_cells(terms, estimates, caveats, names, digits), facts, caveats, result)


def _pooled_column(
    name: str, meta: MetaAnalysis, names: dict[str, str], digits: int | None
) -> _Column:
    details, estimates, caveats = meta.details, meta.estimates, caveats_of_meta(meta.details)
    used = [fit for fit in details["fits"] if fit["used"]]
    counts = {"people": sum(fit["nodes"] for fit in used), "networks": len(used)}
    counts["edges"] = sum(fit["ties"] for fit in used)
    facts = _facts_of_data(details["network"] | counts, details["constraints"].get("fixed"))
    facts["Verdict"] = "meta-analysis"
    terms = {term: details["canonical"][term] for term in estimates.index}
    return _Column(name, *_cells(terms, estimates, caveats, names, digits), facts, caveats, None)


def _cells(
    terms: Mapping[str, str],
    estimates: pd.DataFrame,
    caveats: Sequence[Caveat],
    names: dict[str, str],
    digits: int | None,
) -> tuple[dict[str, _Cell], dict[str, str]]:
    """Make a column's cells. New terms join `names`, where all spellings share the first's name."""
    cells, rows = {}, {}
    for (own, canonical), (label, row) in zip(terms.items(), estimates.iterrows(), strict=True):
        key, shown = canonical if label == own else label, label
        while key not in names and shown in names.values():  # statnet gives two terms one name
            shown += "'"
        rows[own] = names.setdefault(key, shown)
        marks = "".join(caveat.mark for caveat in caveats if own in caveat.terms)
        figures = float(row["estimate"]), float(row["se"])
        cells[rows[own]] = _cell(*figures, digits, stars(row["p"]), marks)
    return cells, rows


def _facts_of_data(network: Mapping[str, Any], fixed: str | None) -> dict[str, Any]:
    facts = {"Nodes": network.get("people", network["nodes"])}
    if "networks" in network:
        facts["Waves" if network["series"] else "Networks"] = network["networks"]
    facts["Ties in modelled waves" if "past" in network else "Ties"] = network["edges"]
    if network.get("target_stats"):
        facts["Ties"] = "not observed"
    if held := network.get("held_nodes"):
        title = f"{node_unit(network).capitalize()}s held"
        facts[title] = held if network["held_exactly"] else f"{held:,} (approximate)"
    elif n_missing := sum(network["missing"].values()):
        facts["Missing values counted 0"] = n_missing
    if fixed:
        facts["Conditional on"] = _FIXED.get(fixed, fixed)
    return facts


def _notes(columns: Sequence[_Column]) -> list[str]:
    """List the table's notes. A mark that says different things of different fits gets several."""
    by_mark: dict[str, dict[str, list[str]]] = {}
    for column in columns:
        for caveat in column.caveats:
            names = by_mark.setdefault(caveat.mark, {}).setdefault(_footnote(caveat), [])
            names.append(column.name)
    notes = [
        f"{mark} {(', '.join(names) + ': ') * (len(texts) > 1)}{text}"
        for mark, texts in by_mark.items()
        for text, names in texts.items()
    ]
    return [_LEGEND, *notes, *_of_them_all(columns)]


def _footnote(caveat: Caveat) -> str:
    return caveat.footnote or caveat.sentence


def _of_them_all(columns: Sequence[_Column]) -> list[str]:
    fits = [column.result for column in columns if column.result]
    judged = [fit for fit in fits if fit.details["criteria"]]
    notes = [_OTHER_FOLDS] * (len({fit.details["folds"] for fit in fits}) > 1)
    return notes + [_OTHER_DATA] * any(judged[0]._other_data(fit) for fit in judged[1:])


def _cell(estimate: float, se: float, digits: int | None, earned: str, marks: str) -> _Cell:
    error = None if math.isnan(se) else se
    if digits is None:
        value, spread = figure(estimate, error), figure(error, error)
    else:
        value, spread = f"{estimate:.{digits}f}", f"{se:.{digits}f}"
        estimate, se = round(estimate, digits), round(se, digits)
    return _Cell(estimate, se, (value, "fixed" if error is None else spread), earned, marks)


def _facts(columns: Sequence[_Column]) -> list[list[str]]:
    def shown(fact: str | int) -> str:
        return fact if isinstance(fact, str) else f"{fact:,}"

    return [[key, *(shown(c.facts.get(key, "")) for c in columns)] for key in _keys(columns)]


def _keys(columns: Sequence[_Column]) -> list[str]:
    keys = dict.fromkeys(key for column in columns for key in column.facts)
    return sorted(keys, key=lambda key: (key.startswith("Held-out"), key.startswith("CLIC")))


def _markdown(terms: list[str], columns: list[_Column]) -> str:
    def shown(cell: _Cell | None) -> str:
        if cell is None:
            return ""
        estimate, se = cell.figures
        return estimate + r"\*" * len(cell.stars) + f" ({se}){cell.marks}"

    rows = [["Term", *(in_markdown(column.name) + column.marks for column in columns)]]
    rows += [[in_markdown(t), *(shown(column.cells.get(t)) for column in columns)] for t in terms]
    rows += _facts(columns)
    widths = [max(3, *map(len, cells)) for cells in zip(*rows, strict=True)]
    rows.insert(1, [":".ljust(widths[0], "-"), *(":".rjust(width, "-") for width in widths[1:])])
    lines = [
        f"| {' | '.join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])])} |"
        for first, *rest in rows
    ]
    return Markdown("\n".join([*lines, "", in_markdown(" ".join(_notes(columns))), ""]))


def _latex(terms: list[str], columns: list[_Column]) -> str:
    def maths(number: str) -> str:
        digits, _, power = number.partition("e")
        return (
            rf"{digits} \times 10^{{{int(power)}}}" if power else number.replace("inf", r"\infty")
        )

    def shown(cell: _Cell | None) -> str:
        if cell is None:
            return ""
        estimate, se = cell.figures
        marks = f"{{}}^{{{cell.stars}}}" if cell.stars else ""
        error = "(fixed)" if se == "fixed" else f"$({maths(se)})$"
        return f"${maths(estimate)}{marks}$ {error}{in_latex(cell.marks)}"

    header = [["Term", *(in_latex(column.name + column.marks) for column in columns)]]
    body = [[in_latex(t), *(shown(column.cells.get(t)) for column in columns)] for t in terms]
    notes = [
        [rf"\multicolumn{{{len(columns) + 1}}}{{l}}{{\footnotesize {in_latex(note)}}}"]
        for note in _notes(columns)
    ]
    lines = [rf"\begin{{tabular}}{{l{'r' * len(columns)}}}"]
    facts = [[cell.replace("±", r"$\pm$") for cell in row] for row in _facts(columns)]
    for rows in (header, body, facts, notes):
        lines += [r"\hline", *(" & ".join(row) + r" \\" for row in rows)]
    return Text("\n".join([*lines, r"\end{tabular}", ""]))


def _html(terms: list[str], columns: list[_Column]) -> str:
    def shown(cell: _Cell | None) -> str:
        if cell is None:
            return ""
        estimate, se = (text.replace("-", "−") for text in cell.figures)
        return f"{estimate}{cell.stars} ({se}){in_html(cell.marks)}"

    header = [["Term", *(in_html(column.name + column.marks) for column in columns)]]
    body = [[in_html(t), *(shown(column.cells.get(t)) for column in columns)] for t in terms]
    facts = [list(map(in_html, row)) for row in _facts(columns)]
    notes = "<br>\n".join(map(in_html, _notes(columns)))
    return Html.of(f"{html_table([header, body, facts])}<p><small>{notes}</small></p>\n")


def _in_csv(fact: str | int) -> list[str | int]:
    """Put a criterion's Monte Carlo error in the column of errors."""
    value, _, error = str(fact).partition(" ± ")
    return [value, error, ""]


def _csv(terms: list[str], columns: list[_Column]) -> str:
    """Each fit gets three columns: a spreadsheet would read (0.12) as a negative number."""

    def numbers(cell: _Cell | None) -> list[float | str]:
        if cell is None:
            return ["", "", ""]
        estimate = cell.estimate if math.isfinite(cell.estimate) else f"'{cell.estimate}"
        return [estimate, "" if math.isnan(cell.se) else cell.se, cell.stars]

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    parts = ("estimate", "se", "stars")
    names = [safe_text(one_line(f"{column.name} {part}")) for column in columns for part in parts]
    writer.writerow(["term", *names])
    for term in terms:
        cells = [value for column in columns for value in numbers(column.cells.get(term))]
        writer.writerow([safe_text(one_line(term)), *cells])
    for key in _keys(columns):
        writer.writerow([key, *(v for c in columns for v in _in_csv(c.facts.get(key, "")))])
    notes = [" ".join([*map(_footnote, c.caveats), *_of_them_all(columns)]) for c in columns]
    if any(notes):
        writer.writerow(
            ["Note", *(cell for note in notes for cell in (safe_text(one_line(note)), "", ""))]
        )
    return Text(text.getvalue())
