"""Joins the state with the chains' latest news, for the terminal, the dashboard and `status`."""

from collections import defaultdict
from typing import Any

import numpy as np

from pipeline.chains.schedule import chain_name
from pipeline.cluster.cluster import Cluster
from pipeline.interface.watch.chains import ChainStatus, chain_status
from pipeline.interface.watch.page import Curve, Scene, render_page
from pipeline.store.fit_state import FitState
from pipeline.store.heartbeat import Heartbeat
from pipeline.workflows.reporter import Reporter


class Monitor:
    def __init__(
        self, cluster: Cluster, heartbeat: Heartbeat, title: str, reporter: Reporter
    ) -> None:
        self._cluster, self._heartbeat = cluster, heartbeat
        self._rates: dict[str, float] = {}
        # By chain and draw: rows heard from segments that are still running.
        self._heard: dict[str, dict[int, np.ndarray]] = defaultdict(dict)
        # Replaced, never changed, because the page is rendered on another thread.
        self._scene = Scene(title)
        cluster.on_progress(self._hear)
        if page := cluster.add_page("chains", lambda: render_page(self._scene)):
            reporter.say(f"Live traces: {page}")

    def refresh(self, state: FitState) -> list[ChainStatus]:
        schedule, names = state.schedule, state.wanted()
        # Only the latest number of folds is shown, as what came before it is over.
        latest = [name for name in names if name in schedule.fold_chains][-1:]
        n_folds = schedule.fold_chains[latest[0]].n_folds if latest else 1
        used = schedule.folds[n_folds].used if latest else len(state.chains)
        chains = [chain_name(chain, n_folds) for chain in range(used)]
        statuses = [self._status(state, name) for name in (chains if latest else names)]
        curves = [Curve(name, state.rows(name), dict(self._heard[name])) for name in chains]
        stages = schedule.folds[n_folds].stages if latest else schedule.stages
        self._scene = Scene(self._scene.title, state.labels, stages, statuses, curves)
        return statuses

    def _hear(self, news: dict[str, Any]) -> None:
        self._rates[news["name"]] = news["rate"]
        self._heard[news["name"]][news["draws"]] = np.array(news["row"])

    def _status(self, state: FitState, name: str) -> ChainStatus:
        draws, fork = state.progress(name).rows, state.schedule.fork(name)
        row = None
        # What a lost segment reported counts for nothing.
        heard = self._heard[name].items() if name in self._cluster.running else ()
        self._heard[name] = ahead = {at: row for at, row in heard if at > fork + draws}
        if ahead:
            draws, row = max(ahead) - fork, ahead[max(ahead)]
        latest, rate = state.latest(name, row), self._rates.get(name)
        return chain_status(state.saved, name, draws, latest, self._heartbeat, rate)
