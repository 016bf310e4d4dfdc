"""The log-likelihood of a maximum likelihood fit: an exact baseline, and bridges from there."""

import math
from functools import partial
from typing import Any

import numpy as np

from pipeline.chains.checkpoints import Checkpoints
from pipeline.chains.segment import Fork, Segment
from pipeline.cluster.work import Executor, Once, Task
from pipeline.preprocess.model.start import Start
from pipeline.reduce import bridges
from pipeline.reduce.baseline import baseline
from pipeline.reduce.pseudolikelihood.closed_form import by_likelihood
from pipeline.store.state import RunState
from pipeline.workflows.chain import Clock
from pipeline.workflows.reporter import Reporter
from pipeline.workflows.rounds import Rounds

OUT_OF_TIME = "max_time ran out; the same command goes on."


class Bridges(Rounds):
    def __init__(
        self,
        state: RunState,
        executor: Executor,
        memory: int,
        clock: Clock,
        reporter: Reporter,
        seed: int,
    ) -> None:
        super().__init__(state, executor, memory, clock, reporter)
        self._seed, self._start = seed, state.store.checkpoints.shared("start", Start)

    def log_likelihood(self, theta: np.ndarray, fitted: int) -> dict[str, Any]:
        """Give the log-likelihood, its error, AIC and BIC, or else the `reason` for having none."""
        self.execute(
            [base := Once("baseline", partial(_baseline, self.state.store.checkpoints, theta))]
        )
        if "reason" in base.result:
            return dict(base.result)
        origin, self._gain = np.array(base.result["theta"]), bridges.Gain(0.0, 0.0, None)
        if not base.result["is_exact"]:
            self._way, self._fitted = theta - origin, fitted
            if not self.state.schedule.side_runs:
                self.state.follow(bridges.first_schedule(self._start, origin, theta))
            if not self.run():
                return {"reason": OUT_OF_TIME}
            if self._has_exploded():
                return {"reason": "Between this model and a simpler one, the ties exploded."}
        value = base.result["log_likelihood"] + self._gain.value
        return by_likelihood(self._start, value, self._gain.error, base.result["pairs"])

    def segment(self, name: str) -> Segment:
        stages, store = self.state.schedule.stages_of(name), self.state.store.checkpoints
        return Segment(name, 0, self._seed, stages, store, fork=Fork(0, self._seed, name))

    def reduction(self) -> Task:
        if self._has_exploded():
            return partial(bridges.Gain, math.nan, math.nan, None)
        schedule = self.state.schedule
        rows = {name: self.state.rows(name) for name in schedule.side_runs}
        return partial(bridges.gain, schedule, rows, self._way, self._start, self._fitted)

    def follow(self, reduced: bridges.Gain) -> bool:
        self._gain = reduced
        if reduced.schedule:
            self.state.follow(reduced.schedule)
        return reduced.schedule is not None

    def _has_exploded(self) -> bool:
        return any(self.state.progress(name).diverged for name in self.state.schedule.side_runs)


def _baseline(store: Checkpoints, theta: np.ndarray) -> dict[str, Any]:
    return baseline(store.prepared(), store.graph(), theta)
