"""The views of a run speak of the whole of it, and stay short."""

from types import SimpleNamespace

import numpy as np
import pytest

from pipeline.chains.trace import Trace
from pipeline.interface.watch.chains import ChainStatus
from pipeline.interface.watch.pace import Pace, Total
from pipeline.interface.watch.page import Curve, Scene, render_page
from pipeline.interface.watch.progress import ProgressView
from pipeline.interface.watch.status import Status

STATES = ["done"] * 600 + ["running"] * 64 + ["waiting"] * 335 + ["failed"]
CHAINS = [
    ChainStatus(f"chain{k}", state, "free", 4, 8, 10**6, 0.5, 0.3, 1.0, 1e6, 2 * 10**6)
    for k, state in enumerate(STATES, 1)
]


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    for module in ("pace", "progress"):
        monkeypatch.setattr(f"pipeline.interface.watch.{module}.time", clock)
    return clock


def test_the_time_left_is_that_of_all_the_work_at_the_pace_of_late(clock):
    pace, left = Pace(), {}
    for clock.now in range(200):  # two tasks a second, and ten once more workers have come
        left[clock.now] = pace.seconds_left(2 * clock.now + 8 * max(clock.now - 100, 0), 1200)
    assert (left[0], left[50], left[150], left[199]) == (None, 550, 50, None)
    for clock.now in range(200, 510):  # a second pass, which first waits for its workers
        again = pace.seconds_left(max(clock.now - 500, 0), 100)
    assert again == 91


def test_a_log_gets_few_lines_however_many_chains_there_are(clock):
    said = []
    view = ProgressView(SimpleNamespace(say=said.append), None)
    for clock.now in range(60):
        view.show([Total("chains", 600, 1000, 0.6, 300 - clock.now)], CHAINS)
    assert 2 < len(said) < 7
    assert "chains: 600 of 1,000 done, about 5 min left; chain601 free" in said[0]


def test_status_and_the_page_list_the_telling_chains_and_count_the_rest():
    status = Status(None, CHAINS, {}, None, final=False)
    curves = [Curve("chain1", np.zeros((0, Trace.width(1))), {})]
    page = render_page(Scene("run", chains=CHAINS, curves=curves))
    for text in (status.as_text(), page):
        assert "Of 1,000 chains: 1 failed, 64 running, 335 waiting, 600 done." in text
        assert ("chain1000" in text, "chain601" in text, "chain300" in text) == (True, True, False)
    assert page.count("<tr class") == 17  # with the one that is drawn
    assert len(status.as_json()["chains"]) == 1000
