"""Joins the ledger with the chains' latest news, for the terminal, the dashboard and `status`."""

from collections import defaultdict
from typing import Any

import numpy as np

from pipeline.chains.plan import chain_name
from pipeline.chains.trace import Trace
from pipeline.cluster import Cluster
from pipeline.output.console import Messages
from pipeline.run.ledger import Ledger, wanted_tracks
from pipeline.store.presence import Presence
from pipeline.watch.page import Curve, Scene, render_page
from pipeline.watch.tracks import TrackStatus, track_status


class Monitor:
    def __init__(
        self, cluster: Cluster, presence: Presence, title: str, messages: Messages
    ) -> None:
        self._cluster, self._presence = cluster, presence
        self._rates: dict[str, float] = {}
        # By track and draw: rows heard from segments that are still running.
        self._heard: dict[str, dict[int, np.ndarray]] = defaultdict(dict)
        # Replaced, never changed, because the page is rendered on another thread.
        self._scene = Scene(title)
        cluster.on_progress(self._hear)
        if page := cluster.add_page("chains", lambda: render_page(self._scene)):
            messages.say(f"Live traces: {page}")
        presence.dashboard = cluster.dashboard

    def refresh(self, ledger: Ledger) -> list[TrackStatus]:
        plan = ledger.state.plan
        names = wanted_tracks(plan, ledger.settings, len(ledger.chains))
        # Only the latest number of folds is shown, as what came before it is over.
        latest = [name for name in names if name in plan.fold_chains][-1:]
        n_folds = plan.fold_chains[latest[0]].n_folds if latest else 1
        used = plan.folds[n_folds].used if latest else len(ledger.chains)
        chains = [chain_name(chain, n_folds) for chain in range(used)]
        presence = self._presence
        presence.preparing = False
        presence.running = sorted(self._cluster.running)
        presence.failed = sorted({*self._cluster.given_up, *map(chain_name, ledger.failed)})
        tracks = [self._status(ledger, name) for name in (chains if latest else names)]
        curves = [Curve(name, ledger.rows[name], dict(self._heard[name])) for name in chains]
        legs = plan.folds[n_folds].legs if latest else plan.legs
        self._scene = Scene(self._scene.title, ledger.record.labels, legs, tracks, curves)
        return tracks

    def _hear(self, news: dict[str, Any]) -> None:
        self._rates[news["name"]] = news["rate"]
        self._heard[news["name"]][news["draws"]] = np.array(news["row"])

    def _status(self, ledger: Ledger, name: str) -> TrackStatus:
        draws, fork = ledger.track(name).rows, ledger.fork(name)
        row = ledger.rows[name][-1] if draws else None
        # What a lost segment reported counts for nothing.
        heard = self._heard[name].items() if name in self._cluster.running else ()
        self._heard[name] = ahead = {at: row for at, row in heard if at > fork + draws}
        if ahead:
            draws, row = max(ahead) - fork, ahead[max(ahead)]
        latest = None if row is None else Trace(row)
        return track_status(
            ledger.state, name, draws, latest, ledger.start, self._presence, self._rates.get(name)
        )
