import csv
import io
import re
from itertools import count

import numpy as np
import pytest
from bs4 import BeautifulSoup
from markdown_it import MarkdownIt

import pipeline
from pipeline.files import write_json
from pipeline.preprocess.formula.terms import parse_terms
from pipeline.store.folder import RunFolder
from pipeline.store.records import FORMAT_VERSION, RunRecord

AWKWARD = r"=a|b_c_ *d* <i>&amp;$x$ \input{f} 5% #1 ~^ [l](u) `e` www.a.org"


@pytest.fixture
def made(tmp_path):
    """A result from `{term: (estimate, se, p)}`."""
    numbers = count()

    def make(rows, verdict="converged", se_method="fisher", **more):
        folder = RunFolder(tmp_path / str(next(numbers)))
        fixed = {term: str(row[0]) for term, row in rows.items() if row[1] is None}
        config = {"model": {"terms": list(rows), "fixed": fixed}}
        network = {"nodes": 1200, "edges": 88, "directed": True, "first_mode": 0, "missing": {}}
        identity = {"model.terms": [parse_terms(term, "directed")[0].canonical for term in rows]}
        empty = {"token": "", "identity": identity, "observed": [], "warnings": []}
        folder.write_record(RunRecord(config=config, labels=list(rows), network=network, **empty))
        estimates = [
            {"term": term, "estimate": estimate, "se": se, "p": p}
            for term, (estimate, se, p) in rows.items()
        ]
        result = {"verdict": verdict, "reasons": [], "se_method": se_method, "network": network}
        result |= {"terms": list(rows), "estimates": estimates}
        result |= {"format_version": FORMAT_VERSION, "finished": True, "folds": 1, "criteria": None}
        result |= {"moving_terms": [], "by_arc_terms": [], "by_folds": [], "degree_test": None}
        result["sample"] = None
        result |= more
        result["covariance"] = np.diag([(se or 0) ** 2 for _, se, _ in rows.values()])
        write_json(folder.root / "result.json", result)
        return pipeline.load(folder.root)

    return make


@pytest.fixture
def three(made):
    return [
        made({"Arc": (-4, 0.25, 1e-9), "AinS": (0.5, 0.25, 0.045)}),
        made(
            {"arc": (-3, 1, 0.003), "AltInStars(2)": (2e-9, 1e-8, 0.8)}
            | {"Reciprocity": (-np.inf, None, None)},
            "tapered",
            "upper_bound",
        ),
        made({"Arc": (-9, 0.1, 0.0)}, "not_converged"),
    ]


def rendered(markdown):
    """The cells that a Markdown reader shows, each of which must be plain text."""
    rows = []
    for token in MarkdownIt().enable(["table", "strikethrough"]).parse(markdown):
        if token.type in ("tr_open", "paragraph_open"):
            rows.append([])
        elif token.type == "inline":
            assert {child.type for child in token.children} <= {"text"}
            rows[-1].append("".join(child.content for child in token.children))
    return rows


def test_markdown_aligns_terms_and_marks_doubtful_fits(three):
    *rows, (notes,) = rendered(pipeline.table(three))
    assert rows == [
        ["Term", "Model 1", "Model 2†§", "Model 3‡"],
        ["Arc", "-4.000*** (0.250)", "-3.000** (1.000)", "-9.000 (0.100)"],
        ["AinS", "0.500* (0.250)", "2.000e-09 (1.000e-08)", ""],
        ["Reciprocity", "", "-inf (fixed)", ""],
        ["Nodes", "1,200", "1,200", "1,200"],
        ["Ties", "88", "88", "88"],
        ["Verdict", "converged", "tapered", "not converged"],
    ]
    assert re.search(r"\*\*\* p < 0.001\. † Tapered.* § .*upper bounds.* ‡ Not converged", notes)
    assert "†" not in pipeline.table(three[0])


def test_unfinished_fits_moving_terms_and_other_folds_are_marked(made):
    rows, odd = {"Arc": (-4, 0.25, 1e-9), "Reciprocity": (2, 0.5, 1e-4)}, f"Matching({AWKWARD})"
    fits = [
        made(rows, "composite", folds=64, finished=False, moving_terms=["Reciprocity"]),
        made({odd: (1, 1, 0.3)}, "composite", folds=16, moving_terms=[odd]),
    ]
    *cells, (notes,) = rendered(pipeline.table(fits))
    assert cells[:3] == [
        ["Term", "Model 1¶!^", "Model 2¶^"],
        ["Arc", "-4.000 (0.250)", ""],
        ["Reciprocity", "2.000 (0.500)^", ""],
    ]
    assert cells[-1][1] == "composite, 64 folds, unfinished"
    assert f"^ Model 2: The estimates of {odd} depend on" in notes
    for format in ("markdown", "latex", "csv"):
        text = pipeline.table(fits, format)
        for words in ("cut short", "of Reciprocity depend on", "not on the same number of folds"):
            assert words in text
    assert "same number" not in pipeline.table(fits[:1] * 2)


def test_latex(three):
    lines = pipeline.table(three, "latex").splitlines()
    assert (lines[0], lines[-1]) == (r"\begin{tabular}{lrrr}", r"\end{tabular}")
    assert lines[2].endswith(r"Model 2\textdagger{}\S{} & Model 3\textdaggerdbl{} \\")
    assert lines[5:7] == [
        r"AinS & $0.500{}^{*}$ $(0.250)$ & $2.000 \times 10^{-9}$ $(1.000 \times 10^{-8})$ &  \\",
        r"Reciprocity &  & $-\infty$ (fixed) &  \\",
    ]


def test_csv_holds_numbers(three):
    rows = list(csv.reader(io.StringIO(pipeline.table(three, "csv"))))
    assert rows[0][:4] == ["term", "Model 1 estimate", "Model 1 se", "Model 1 stars"]
    assert rows[1] == ["Arc", "-4.0", "0.25", "***", "-3.0", "1.0", "**", "-9.0", "0.1", ""]
    assert rows[3][4:6] == ["'-inf", ""]
    assert rows[-2][1::3] == ["converged", "tapered", "not converged"]
    assert "upper bounds" in rows[-1][4]


def test_statnets_parameters(three):
    rows = rendered(pipeline.table(three[:1], statnet=True))
    assert rows[1] == ["edges", "-3.000*** (0.559)"]
    assert rows[2] == ["gwideg.fixed.0.693147180559945", "-1.000* (0.500)"]


def test_users_text_stays_text(made):
    term = f"Matching({AWKWARD})"
    results = {f"{AWKWARD}\n\x1b[31m": made({term: (1, 1, 0.3)})}
    heading = rf"{AWKWARD} \x1b[31m"
    markdown = pipeline.table(results)
    assert rendered(markdown)[:2] == [["Term", heading], [term, "1.000 (1.000)"]]
    assert "$" not in markdown
    assert "<span>&#36;</span>x" in markdown._repr_markdown_()
    assert (
        next(csv.reader(io.StringIO(pipeline.table(results, "csv"))))[1] == f"'{heading} estimate"
    )
    assert pipeline.table(results, "latex").splitlines()[4].partition(" & ")[0] == (
        r"Matching(=a\textbar{}b\_c\_ {*}d{*} \textless{}i\textgreater{}\&amp;\$x\$ "
        r"\textbackslash{}input\{f\} 5\% \#1 \textasciitilde{}\textasciicircum{} {[}l](u) `e` "
        "www.a.org)"
    )


def in_page(page):
    soup = BeautifulSoup(page.encode(), "html.parser")
    assert soup.declared_html_encoding == "utf-8"
    assert {tag.name for tag in soup.select("td *, th *, small *")} <= {"span", "br"}
    return [[cell.text for cell in row.select("td, th")] for row in soup.select("tr")], soup.p.text


def test_html_holds_what_markdown_does(three, made):
    results = dict(zip("ab", three, strict=False)) | {AWKWARD: made({"Arc": (1, 1, 0.3)})}
    labels = {"Arc": AWKWARD}
    *expected, (notes,) = rendered(pipeline.table(results, labels=labels))
    page = pipeline.table(results, "html", labels=labels)
    rows, own_notes = in_page(page)
    assert rows[1][:2] == [AWKWARD, "−4.000*** (0.250)"]
    assert [[cell.replace("−", "-") for cell in row] for row in rows] == expected
    assert own_notes.replace("\n", " ") == notes
    assert page._repr_html_().startswith("<table")
    assert "$x" not in page._repr_html_()


def test_labels_order_and_digits(made):
    rows = {"Arc": (-4.126, 0.254, 1e-9), "AinS": (0.5, 0.25, 0.045)}
    fits = [
        made(rows | {"AltKTrianglesT": (1, 0.5, 0.3)}, moving_terms=["Arc", "AinS"]),
        made({"AltInStars(2)": (2, None, None), "AltKTrianglesT(3)": (3, 1, 0.3)}),
    ]
    labels = {"AltInStars(2)": "Popularity"}  # as the second fit spells it
    labels |= dict.fromkeys(["AltKTrianglesT", "AltKTrianglesT(3)"], "Closure")
    keys = {"labels": labels, "order": ["Closure", "AinS"], "digits": 2}
    *cells, (notes,) = rendered(pipeline.table(fits, **keys))
    assert cells[1:5] == [
        ["Closure", "1.00 (0.50)", "3.00 (1.00)"],
        ["Popularity", "0.50* (0.25)^", "2.00 (fixed)"],
        ["Arc", "-4.13*** (0.25)^", ""],
        ["Nodes", "1,200", "1,200"],
    ]
    assert "The estimates of Arc and Popularity depend" in notes
    assert "Arc,-4.13,0.25,***" in pipeline.table(fits, "csv", **keys)
    assert r"Closure & $1.00$ $(0.50)$" in pipeline.table(fits, "latex", **keys)


def test_bad_arguments(three):
    for arguments in ([three, "docx"], [[]], ["results/model"]):
        with pytest.raises(pipeline.InputError):
            pipeline.table(*arguments)
    for keys, words in (
        ({"labels": {"Arcs": "Density"}}, "no fit has the term 'Arcs'. Did you mean"),
        ({"labels": {"AinS": "Arc"}}, "two terms of Model 1"),
        ({"labels": ["Density"]}, "a dict by term"),
        ({"order": ["Sink"]}, "order: no fit has"),
        ({"digits": -1}, "whole number"),
    ):
        with pytest.raises(pipeline.InputError, match=words):
            pipeline.table(three, **keys)
