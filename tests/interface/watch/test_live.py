"""A run that is going on, seen from a browser, another shell and a terminal."""

import json
import re

import numpy as np
from rich.console import Console

from pipeline.chains.schedule import Stage
from pipeline.chains.trace import Trace
from pipeline.interface.console import Messages
from pipeline.interface.watch.chains import ChainStatus
from pipeline.interface.watch.pace import Total
from pipeline.interface.watch.page import Curve, Scene, render_page
from pipeline.interface.watch.progress import progress_view
from tests.networks import command
from tests.runs import CHECKPOINT, MIDWAY, TERMS, assert_same_fit, started, tracks_in

pytest_plugins = ["tests.runs", "tests.browser"]


def column(page, number):
    return page.locator(f"tbody td:nth-child({number})").all_inner_texts()


def test_the_page_and_status_follow_a_run_and_leave_it_alone(page, model, reference, out):
    with started(model, out, "cluster.workers=1", hold=MIDWAY) as driver:
        (running,) = driver.held_workers(1)
        driver.wait_for(lambda: tracks_in(out)["chain4"]["rows"])
        driver.wait_for(lambda: driver.heartbeat["running"] == [running])
        address = re.search(r"Live traces: (\S+)", driver.said)[1]

        status = json.loads(command("status", out, "--json").stdout)
        assert (status["stage"], status["running"]) == ("sampling", True)
        assert status["driver"]["pid"] == driver.process.pid
        states = {chain["name"]: chain["state"] for chain in status["chains"]}
        assert [name for name, state in states.items() if state == "running"] == [running]
        assert status["proposals"] > 0
        text = command("status", out).stdout
        assert re.search(rf"^{running} +running", text, flags=re.M)
        assert "Estimates so far" in text
        assert "The run has not finished" in text

        page.goto(address)
        assert page.inner_text("h1") == str(out)
        assert page.locator(".term").all_inner_texts() == TERMS
        assert page.locator("b, i").count() == 0
        assert column(page, 2) == list(states.values())
        for kind in ("theta", "dz"):
            lines = page.locator(f".{kind} polyline")
            boxes = lines.evaluate_all(
                "all => all.map(e => [e.getBBox().width, e.getBBox().height])"
            )
            assert np.shape(boxes) == (4 * len(TERMS), 2)
            assert np.min(boxes) > 0

        # It moves on without being loaded again.
        before = page.inner_text("tbody")
        driver.barrier.close({CHECKPOINT: 1})
        page.wait_for_function(
            "old => document.querySelector('tbody').innerText != old", arg=before
        )
        assert set(page.requested) == {address}
        assert page.errors == []

        dask = page.context.browser.new_page()
        bare = status["driver"]["dashboard"].partition("?")[0]
        assert dask.goto(bare).status == 403
        dask.goto(status["driver"]["dashboard"])
        bars = "Bokeh.documents[0]?.all_models && [...Bokeh.documents[0].all_models]"
        names = f"({bars} || []).flatMap(model => model.data?.name ?? [])"
        dask.wait_for_function(f"window.Bokeh && {names}.includes('reduce')", timeout=90_000)
        stages = {"read-edges", "remove-hubs", "starting-values", "reduce", *states}
        assert stages <= set(dask.evaluate(names))
        assert dask.locator("a[href='chains']").count() == 1
        dask.goto(bare.replace("/status", "/graph"))  # by the cookie, as is its websocket
        dask.wait_for_function(f"window.Bokeh && {names}.includes('read-edges')", timeout=90_000)
        assert {"remove-hubs", "encode-attributes", "write-network", running} <= set(
            dask.evaluate(names)
        )
        dask.close()

        driver.ends_with(0)
    page.wait_for_selector("#lost")
    assert len(column(page, 1)) == 4
    assert_same_fit(out, reference)


def track(name, state="running"):
    return ChainStatus(name, state, "equilibrium", 4, 8, 10**9, 0.5, 1.0, 123.4, 1.2e6, 2 * 10**9)


def test_the_page_draws_what_it_is_given_and_skips_what_is_no_number(page):
    rows = np.zeros((5, Trace.width(2)))
    rows[:, 0], rows[:, 1], rows[:, 2] = [0, 1, np.nan, 3, 4], -1e100, [2, 4, 8, 4, 2]
    stages = [Stage(phase="free", draws=10, update_interval=1, updates_per_draw=1)]
    curves = [Curve("chain1", rows[:4], {8: rows[4]}), Curve("chain2", rows[:0], {})]
    page.set_content(
        render_page(Scene("run", ["Arc", "Forbidden"], stages, [track("chain1")], curves))
    )
    points = page.locator("polyline").evaluate_all("all => all.map(e => e.getAttribute('points'))")
    assert points[:2] == ["100,200 200,150 400,50 800,0", ""]
    assert points[2] == "100,150 200,100 300,0 400,100 800,150"
    assert page.locator(".theta svg").count() == 1

    page.set_content(render_page(Scene("run")))
    assert "preparing the network" in page.inner_text("main")


def test_the_bars_fit_80_columns_and_show_running_tracks_first(capsys):
    messages = Messages()
    messages.console = Console(force_terminal=True, width=80, _environ={"TERM": "xterm"})
    tracks = [track(f"response{k}down", "done" if k < 40 else "running") for k in range(10, 50)]
    with progress_view(messages, messages.console) as view:
        view.show([Total("chains", 30, 40, 0.8, 5000.0)], tracks)
    shown = re.sub(r"\x1b\[[0-9;?]*\w", "", capsys.readouterr().out)
    assert re.search(r"response49down equilibrium [━╸╺ ]+ 1.2M +100% +123.4 +running", shown)
    assert "30 of 40 done, about 83 min left" in shown
    assert max(map(len, shown.splitlines())) <= 80
