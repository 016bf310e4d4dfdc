import json
import re
import shutil
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest

from pipeline.chains.schedule import Schedule, Stage, chain_name
from pipeline.chains.trace import Trace
from pipeline.interface.report.canvas import drawing
from pipeline.interface.report.fit_figures import Traces, trace_plot
from pipeline.interface.report.page import write_report
from pipeline.store.folder import RunFolder
from pipeline.store.records import Progress, SavedState
from pipeline.store.traces import TraceStore, checksum
from tests.networks import command, result_in
from tests.workflows.gof.fits import QUIET, altered, fit, gof_in, run_gof

pytest_plugins = ["tests.browser", "tests.workflows.gof.fits"]

COLUMN = "<script>x</script> $\\q$ & 班"
TERMS = ["Arc", "Reciprocity", f"Matching({COLUMN})"]


@pytest.fixture(scope="module")
def run(tmp_path_factory, client):
    columns = {COLUMN: ["abc"[k % 3] for k in range(60)]}
    keys = {"columns": columns, "model": {"fixed": {"Sender(flag)": 0.25}}}
    out = fit(tmp_path_factory.mktemp("run"), client, TERMS, **keys)
    run_gof(out, QUIET, changes=["gof.networks=40"], client=client)
    return out


def methods_in(out):
    return (out / "report.html").read_text().partition('id="methods"')[2]


@pytest.mark.parametrize("width", [360, 1200])
def test_in_a_browser(run, page, width, tmp_path):
    alone, console = shutil.copy(run / "report.html", tmp_path), []
    page.on("console", lambda message: console.append(message.text))
    page.set_viewport_size({"width": width, "height": 800})
    page.goto(f"file://{alone}")
    assert (console, page.errors) == ([], [])
    assert [url for url in page.requested if not url.startswith("data:")] == [f"file://{alone}"]
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    sections = page.eval_on_selector_all("section", "all => all.map(s => s.id)")
    assert sections == ["verdict", "estimates", "traces", "diagnostics", "gof", "data", "methods"]

    scales = page.eval_on_selector_all("img", "all => all.map(i => i.width / i.naturalWidth)")
    assert len(scales) == len(list(run.glob("figures/*.svg"))) == 14
    smallest_letters = 7 * 96 / 72 * np.array(scales, float)
    assert ((smallest_letters > 7) & (smallest_letters < 16)).all()

    assert page.locator("script").count() == 0
    for k, row in enumerate(result_in(run)["estimates"]):
        cells = page.locator("#estimates tbody tr").nth(k).locator("th, td").all_inner_texts()
        assert cells[0] == row["term"]
        assert float(cells[1]) == pytest.approx(row["estimate"], abs=5e-4)
        assert cells[2] == ("(fixed)" if row["se"] is None else f"{row['se']:.3f}")


def test_figures_hold_names_as_text_and_label_their_axes(run):
    texts = {p.stem: [*ElementTree.parse(p).getroot().itertext()] for p in run.glob("figures/*")}
    assert {TERMS[2], "parameter θ", "equilibrium", "free", "chain 2"} <= {*texts["theta"]}
    assert {"shared partners", "ties"} <= {*texts["gof-edgewise-shared-partners"]}


def test_a_trace_is_drawn_where_its_ticks_say():
    rows = np.zeros((3, Trace.width(2)))
    rows[:, :2] = [[-4, 100], [-2, 300], [0, 200]]
    traces = Traces.thinned({1: rows}, [Stage.of("free", 3, 1000)], 2)
    with drawing():
        axes = trace_plot(traces, {1: traces.chains[1].theta}, ["a", "b"], [None, None], "θ")
    labels = [float(label.get_text().replace("−", "-")) for label in axes.get_yticklabels()]
    ticks, (x, y) = np.array([axes.get_yticks(), labels]), axes.lines[0].get_data()
    assert x[:3].tolist() == [1, 2, 3]
    for term, band in enumerate([ticks[0] > 1, ticks[0] < 1]):
        read_off = np.polyval(np.polyfit(*ticks[:, band], 1), y[4 * term : 4 * term + 3])
        assert read_off == pytest.approx(rows[:, term], abs=1e-6)


def test_the_command_rebuilds_it_from_the_folder_alone(run, tmp_path):
    out = shutil.copytree(run, tmp_path / "out", ignore=shutil.ignore_patterns("work", "figures"))
    (out / "report.html").unlink()
    assert command("report", out).returncode == 0
    assert (out / "report.html").read_bytes() == (run / "report.html").read_bytes()
    refused = command("report", tmp_path)
    assert (refused.returncode, (tmp_path / "work").exists()) == (2, False)


def test_the_users_matplotlib_settings_play_no_part(run, tmp_path):
    out = shutil.copytree(run, tmp_path / "out")
    with matplotlib.rc_context({"text.usetex": True, "axes.grid": True}):
        assert write_report(out).read_bytes() == (run / "report.html").read_bytes()
        assert matplotlib.rcParams["axes.grid"]


def test_damaged_traces_are_named_and_a_stale_goodness_of_fit_is_left_out(run, tmp_path):
    out = altered(run, tmp_path / "out", [-3.0])
    shutil.rmtree(out / "traces.zarr" / "tracks" / "chain2")
    text = write_report(out).read_text()
    assert "missing or damaged for chain 2" in text
    assert 'id="gof"' not in text
    assert not list(out.glob("figures/gof-*"))


def test_a_sampled_summary_is_marked(run, tmp_path):
    out = shutil.copytree(run, tmp_path / "out")
    assert "Estimated from a sample" not in (out / "report.html").read_text()
    gof = gof_in(out)
    for row in gof["rows"]:
        row["sampled"] = row["summary"] == "geodesic_distance"
    (out / "gof" / "result.json").write_text(json.dumps(gof))
    assert "the bars include: geodesic distance." in write_report(out).read_text()


def test_a_run_with_no_draws_has_a_report_that_says_so(tmp_path, client):
    out = fit(tmp_path, client, ["Arc"], estimation={"max_time": 1e-6})
    assert "Verdict: not converged" in (out / "report.html").read_text()
    assert "(not converged)" in (out / "figures" / "estimates.svg").read_text()
    assert "pseudo-likelihood estimates" in methods_in(out)
    assert "Equilibrium Expectation" not in methods_in(out)


def test_a_failure_to_draw_does_not_cost_the_results(tmp_path, client, monkeypatch, capsys):
    monkeypatch.setattr("pipeline.interface.report.page.as_svg", lambda axes: 1 / 0)
    assert result_in(fit(tmp_path, client, ["Arc"]))["verdict"] == "converged"
    assert "report.html could not be written (ZeroDivisionError" in capsys.readouterr().err


def test_the_methods_are_those_of_the_exact_route(run):
    for words in ("Newton steps", "Sender(flag) was fixed at 0.25", "judged on 40 networks"):
        assert words in methods_in(run)
    held = any(stage.phase == "held" for stage in RunFolder(run).read_state().schedule.stages)
    assert ("Removing phase transitions" in methods_in(run)) == held


def test_a_tapered_fit_is_called_so_throughout(run, tmp_path):
    out = altered(run, tmp_path / "out", verdict="tapered", se_method="tapered")
    assert "Call the fit tapered" in write_report(out).read_text()
    assert "those of the tapered model" in methods_in(out)
    assert "Removing phase transitions" in methods_in(out)
    assert "(tapered)" in (out / "figures" / "estimates.svg").read_text()


PAPER = {"sampler": "ifd", "update": "borisenko", "ee_steps": 40, "ee_inner_steps": 10}


@pytest.mark.parametrize(
    ("estimation", "said", "unsaid"),
    [
        ({"route": "bound"}, ["are upper bounds", "not shown to stay"], ["Newton", "Fellows"]),
        ({"route": "response"}, ["small shifts", "at this fixed estimate"], ["Newton", "bounds"]),
        (
            {"method": "paper", "paper": PAPER},
            ["as published", "1901.00533", "Auxiliary"],
            ["Newton"],
        ),
    ],
)
def test_the_methods_follow_the_route(tmp_path, client, estimation, said, unsaid):
    text = methods_in(fit(tmp_path, client, ["Arc", "Reciprocity"], estimation=estimation))
    assert [words for words in said + unsaid if words in text] == said


def test_32_chains_of_30_terms_stay_under_5_mb(run, tmp_path):
    out, rng = shutil.copytree(run, tmp_path / "out"), np.random.default_rng(1)
    result, labels = result_in(out), [f"Matching(attribute_{t})" for t in range(30)]
    for key in ("estimates", "diagnostics"):
        result[key] = [result[key][0] | {"term": label} for label in labels]
    result |= {
        "terms": labels,
        "chains": [result["chains"][0] | {"chain": c + 1} for c in range(32)],
    }
    (out / "result.json").write_text(json.dumps(result))
    store, state = TraceStore(out / "traces.zarr", labels), SavedState()
    state.schedule = Schedule(
        stages=[Stage(phase="equilibrium", draws=600, update_interval=100, updates_per_draw=10)]
    )
    for name in map(chain_name, range(32)):
        rows = rng.normal(size=(600, Trace.width(30)))  # noise, which no path can simplify
        store.write(name, rows, 0)
        state.chains[name] = Progress(rows=len(rows), checksum=checksum(rows))
    RunFolder(out).write_state(state)
    size = write_report(out).stat().st_size
    assert "damaged" not in (out / "report.html").read_text()
    # With room for a goodness of fit on degrees in the thousands.
    assert size < 3_000_000
    # It is small by thinning, not by leaving anything out.
    figures = [(out / "figures" / name).read_text() for name in ("theta.svg", "dz.svg")]
    lines = [d for svg in figures for d in re.findall(r'<path d="([^"]*)"', svg) if len(d) > 5000]
    assert sum(line.count("M") for line in lines) == 2 * 32 * 30


@pytest.mark.parametrize(("term", "is_cited"), [("AltKTrianglesT", True), ("Reciprocity", False)])
def test_the_methods_cite_the_deletion_of_ties_only_where_it_was_used(
    tmp_path, client, term, is_cited
):
    methods = methods_in(fit(tmp_path, client, ["Arc", term], estimation={"method": "mple"}))
    assert "Fafchamps M, Gubert F" in methods
    assert ("Coeurjolly J-F, Rubak E" in methods) == is_cited
