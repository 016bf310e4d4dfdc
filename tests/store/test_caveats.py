"""Each caveat reaches every place that shows the estimates."""

import html
import shutil

import pandas as pd
import pytest

import pipeline
from pipeline.interface.report import page
from pipeline.store.caveats import caveats_of
from pipeline.store.folder import RunFolder
from pipeline.store.result import write_result
from tests.commands import draw_nothing
from tests.references import ROOT


@pytest.fixture
def shown(tmp_path, monkeypatch):
    """Gives what each place shows of a stored fit on folds, once its result is changed."""
    shutil.unpack_archive(ROOT / "tests/formats/2.zip", tmp_path)
    draw_nothing(monkeypatch)
    folder = RunFolder(tmp_path / "run")

    def show(**changes):
        with folder.locked():
            result = folder.read_result()
            network = result["network"] | changes.pop("network", {})
            write_result(folder.files, result | changes | {"network": network})
            report = html.unescape(page.write_report(folder.root).read_text())
        fit = pipeline.load(folder.root)
        return {
            "terminal": str(fit),
            "table": pipeline.table(fit, "csv"),
            "report": report.partition('id="estimates"')[2].partition("</section>")[0],
            "methods": report.partition("<h2>Methods</h2>")[2].partition("</p>")[0],
        }, pd.read_csv(folder.root / "estimates.csv").caveats.tolist()

    return show


HELD = {"missing": {"team": 2}, "held_nodes": 2, "held_edges": 9, "held_exactly": True}
WAVES = {"networks": 3, "series": True, "people": 20}
PAST = {"missing": {}, "past": {"given": 1, "joiners_held": 2, "exact": True}} | WAVES


@pytest.mark.parametrize(
    ("changes", "words", "names"),
    [
        ({"finished": False}, "was cut short", ["composite unfinished"] * 3),
        (
            {"moving_terms": ["Reciprocity"]},
            "of Reciprocity depend on the number of folds",
            ["composite", "composite moving", "composite"],
        ),
        (
            {"by_arc_terms": ["Reciprocity"]},
            "of Reciprocity depend on whether each arc is taken given its reverse",
            ["composite", "composite by_arc", "composite"],
        ),
        (
            {"degree_test": {"p": 0.001, "terms": ["Reciprocity"], "can_refit": True}},
            "hubs can pass for closure in Reciprocity",
            ["composite", "composite hubs", "composite"],
        ),
        ({"se_method": "upper_bound"}, "are upper bounds", ["composite upper_bound"] * 3),
        ({"network": HELD}, "2 nodes with no value of team", ["composite held_nodes"] * 3),
        ({"network": PAST}, "2 joiners in the wave of joining", ["composite unknown_past"] * 3),
        ({"network": {"missing": {"team": 2}}}, "it counts 0", ["composite missing_as_zero"] * 3),
    ],
)
def test_a_caveat_is_shown_everywhere(shown, changes, words, names):
    places, in_csv = shown(**changes)
    assert [place for place, text in places.items() if words not in text] == []
    assert in_csv == names


def test_an_unsettled_attempt_is_shown_beside_the_terms_that_move(shown):
    errors = {"se": [0.1] * 3, "comparison_se": [0.1] * 3}
    whole = {"folds": 1, "folds_used": 1, "settled": False, "estimates": [0, 2.125, 0]} | errors
    own = whole | {"folds": 4, "folds_used": 4, "settled": True}
    places, _ = shown(by_folds=[whole, own], moving_terms=["Reciprocity"])
    words = "where the chains did not settle, they were near 2.12."
    assert [place for place, text in places.items() if words not in text] == []


@pytest.mark.parametrize("changes", [{}, {"finished": False}, {"verdict": "not_converged"}])
def test_only_a_finished_estimate_gets_stars(shown, changes):
    places, _ = shown(**changes)
    for place in ("terminal", "table", "report"):
        assert ("***" in places[place].replace("*** p <", "")) == (not changes), place


def test_a_converged_fit_has_none(tmp_path):
    shutil.unpack_archive(ROOT / "tests/formats/1.zip", tmp_path)
    result = pipeline.load(tmp_path / "run").details
    assert caveats_of(result) == []
    assert [one.name for one in caveats_of(result | {"verdict": "not_converged"})] == [
        "not_converged"
    ]


@pytest.mark.parametrize("ties", [20_000, 30_000_000])
def test_the_advice_to_refit_a_large_network_gives_its_cost(shown, tmp_path, ties):
    test = {"p": 0.001, "terms": ["Reciprocity"], "can_refit": True}
    shown(degree_test=test, network={"edges": ties})
    report = (tmp_path / "run/report.html").read_text()
    assert "To tell closure from hubs" in report
    assert ("days with millions of ties" in report) == (ties > 20_000)
