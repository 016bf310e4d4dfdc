"""The state of a fit: which chains it wants, and their draws as `reduce` takes them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pipeline.chains.schedule import Schedule, chain_name
from pipeline.chains.trace import Trace
from pipeline.config.estimation import EstimationSettings
from pipeline.preprocess.model.start import Start
from pipeline.reduce.advice import with_advice
from pipeline.reduce.draws import Draws, Fit
from pipeline.reduce.losses import with_losses
from pipeline.reduce.planner import chain_count, may_use_folds
from pipeline.reduce.pseudolikelihood.closed_form import as_planned
from pipeline.store.records import Latest, RunRecord
from pipeline.store.result import build_result
from pipeline.store.state import RunState
from pipeline.store.stores import Store


def wanted_chains(schedule: Schedule, settings: EstimationSettings, n_chains: int) -> list[str]:
    """A folder may also hold work that was planned for other settings."""
    whole = [*map(chain_name, range(n_chains)), *schedule.side_runs] if n_chains else []
    return whole + list(schedule.fold_chains) * may_use_folds(settings)


class FitState(RunState):
    def __init__(
        self, store: Store, labels: Sequence[str], start: Start, settings: EstimationSettings
    ) -> None:
        super().__init__(store, labels)
        self.start, self.settings = start, as_planned(settings, start)
        self._method = settings.method
        self.chains = range(chain_count(self.settings, start.n_arcs, start.is_plain))
        self.failed: dict[int, str] = {}  # those given up in this invocation
        self.further_draws: float | None = None  # see `Decision`
        self.saved.latest = None

    def wanted(self) -> list[str]:
        return wanted_chains(self.schedule, self.settings, len(self.chains))

    def unfinished(self) -> list[str]:
        failed = set(map(chain_name, self.failed))
        return [name for name in self.wanted() if name not in failed and not self.is_finished(name)]

    def drawn(self) -> Draws:
        out, schedule = {*self.failed, *self._diverged()}, self.schedule
        others = [*schedule.side_runs, *schedule.fold_chains]
        return Draws(
            self.labels,
            self.start,
            self.settings,
            schedule,
            {chain: self.rows(chain_name(chain)) for chain in self.chains if chain not in out},
            {name: self.rows(name) for name in others},
            {name: why for name in others if (why := self.progress(name).diverged)},
            2 * len(self._diverged()) > len(self.chains),
            self.saved.pseudolikelihood,
        )

    def latest(self, name: str, row: np.ndarray | None = None) -> Latest | None:
        """Describe the chain's last row, or a later one that is given."""
        if row is None and not len(self.rows(name)):
            return None
        trace = Trace(self.rows(name)[-1] if row is None else row, len(self.labels))
        fold = self.schedule.fold_chains.get(name)
        information = self.start.information / (fold.n_folds if fold else 1)
        return Latest.of(trace, information, self.start.estimated)

    def all_latest(self) -> dict[str, Latest | None]:
        return {name: self.latest(name) for name in self.wanted()}

    def with_losses(self, fit: Fit) -> Fit:
        """The fit, with words on any lost chains and advice on its terms."""
        fit = with_losses(fit, len(self.chains), self._diverged(), self.failed)
        return with_advice(self.drawn(), fit)

    def result(self, record: RunRecord, fit: Fit) -> dict[str, Any]:
        """Give the contents of result.json."""
        fit = self.with_losses(fit)
        drawn, whole = self.drawn().behind(fit), fit.n_folds == 1
        names = [chain_name(k, drawn.n_folds) for k in (self.chains if whole else drawn.chains)]
        chains, rows = list(map(self.progress, names)), list(map(self.rows, names))
        result = build_result(record, drawn, fit, chains, rows, self.failed if whole else {})
        regression = self.saved.pseudolikelihood
        modelled = bool(regression and regression.modelled)
        return result | {"method": self._method, "modelled_dependence": modelled}

    def finish(self) -> None:
        """A finished fit needs no checkpoint of a side run, and only the last of each fold."""
        for name in self.schedule.side_runs:
            self.progress(name).checkpoints = []
        for name in self.schedule.fold_chains:
            del self.progress(name).checkpoints[:-1]
        self.saved.latest = self.all_latest()

    def _diverged(self) -> dict[int, str]:
        return {k: why for k in self.chains if (why := self.progress(chain_name(k)).diverged)}
