"""Joins the state with the chains' latest news, for the terminal, the dashboard and `status`."""

import time
from collections import defaultdict
from typing import Any

import numpy as np

from pipeline.chains.schedule import chain_name
from pipeline.cluster.cluster import Cluster
from pipeline.cluster.work import group_of
from pipeline.interface.watch.chains import ChainStatus, chain_status
from pipeline.interface.watch.pace import Pace, Total
from pipeline.interface.watch.page import COLOURS, Curve, Scene, render_page
from pipeline.interface.watch.progress import ProgressView
from pipeline.store.fit_state import FitState
from pipeline.store.heartbeat import Heartbeat
from pipeline.workflows.reporter import Reporter


class Monitor:
    def __init__(
        self,
        cluster: Cluster,
        heartbeat: Heartbeat,
        title: str,
        reporter: Reporter,
        view: ProgressView,
    ) -> None:
        self._cluster, self._heartbeat, self._view = cluster, heartbeat, view
        self._paces: dict[str, Pace] = defaultdict(Pace)
        self._due = 0.0
        self._rates: dict[str, float] = {}
        # By chain and draw: rows heard from segments that are still running.
        self._heard: dict[str, dict[int, np.ndarray]] = defaultdict(dict)
        # Replaced, never changed, because the page is rendered on another thread.
        self._scene = Scene(title)
        cluster.on_progress(self._hear)
        if page := cluster.add_page("chains", lambda: render_page(self._scene)):
            reporter.say(f"Live traces: {page}")

    def refresh(self, state: FitState) -> None:
        """Update the views, but seldom with many chains, so that the driver can hand out tasks."""
        if (began := time.monotonic()) >= self._due:
            self._scene = self._look(state)
            self._view.show(self._scene.totals, self._scene.chains)
            self._due = began + 10 * (time.monotonic() - began)

    def _look(self, state: FitState) -> Scene:
        schedule, names = state.schedule, state.wanted()
        # Only the latest number of folds is shown, as what came before it is over.
        latest = [name for name in names if name in schedule.fold_chains][-1:]
        n_folds = schedule.fold_chains[latest[0]].n_folds if latest else 1
        used = schedule.folds[n_folds].used if latest else len(state.chains)
        chains = [chain_name(chain, n_folds) for chain in range(used)]
        running = self._cluster.running
        statuses = [self._status(state, name, running) for name in (chains if latest else names)]
        drawn = chains[: len(COLOURS)]
        curves = [Curve(name, state.rows(name), dict(self._heard[name])) for name in drawn]
        stages = schedule.folds[n_folds].stages if latest else schedule.stages
        totals = self._tasks(but=set(map(group_of, names)))
        live = [chain for chain in statuses if chain.state not in ("failed", "diverged")]
        if live and stages:
            totals.append(self._chains(live, stages[-1].interval, state.further_draws))
        return Scene(self._scene.title, state.labels, stages, statuses, curves, totals)

    def _tasks(self, but: set[str]) -> list[Total]:
        return [
            Total(group, done, of, done / of, self._paces[group].seconds_left(done, of))
            for group, (done, of) in self._cluster.tally().items()
            if of > 1 and group not in but
        ]

    def _chains(self, chains: list[ChainStatus], interval: int, further: float | None) -> Total:
        done = sum(chain.proposals for chain in chains)
        whole = sum(chain.planned_proposals + (further or 0) * interval for chain in chains)
        finished = sum(chain.state == "done" for chain in chains)
        left = self._paces["chains"].seconds_left(done, whole)
        return Total("chains", finished, len(chains), done / max(whole, 1), left, further is None)

    def _hear(self, news: dict[str, Any]) -> None:
        self._rates[news["name"]] = news["rate"]
        self._heard[news["name"]][news["draws"]] = np.array(news["row"])

    def _status(self, state: FitState, name: str, running: set[str]) -> ChainStatus:
        draws, fork = state.progress(name).rows, state.schedule.fork(name)
        row = None
        # What a lost segment reported counts for nothing.
        heard = self._heard[name].items() if name in running else ()
        self._heard[name] = ahead = {at: row for at, row in heard if at > fork + draws}
        if ahead:
            draws, row = max(ahead) - fork, ahead[max(ahead)]
        latest, rate = state.latest(name, row), self._rates.get(name)
        return chain_status(state.saved, name, draws, latest, self._heartbeat, rate)
