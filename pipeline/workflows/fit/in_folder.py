"""A fit in its run folder: sampling on a cluster, and writing the results."""

from collections.abc import Callable
from functools import partial
from typing import Any

from ergm_kernels.counting.statistics import statistics
from pipeline.chains.checkpoints import Checkpoints
from pipeline.chains.schedule import chain_name
from pipeline.cluster.cluster import Cluster
from pipeline.cluster.work import Once
from pipeline.config.estimation import EstimationSettings
from pipeline.preprocess.graph import memory_on_folds
from pipeline.preprocess.model.start import Start
from pipeline.reduce import planner
from pipeline.reduce.draws import Fit
from pipeline.store.fit_state import FitState
from pipeline.store.folder import RunFolder
from pipeline.store.heartbeat import Heartbeat
from pipeline.store.records import RunRecord
from pipeline.store.result import write_result
from pipeline.store.stores import FolderStore
from pipeline.workflows.fit.rounds import FitRounds, Hooks
from pipeline.workflows.reporter import Reporter
from pipeline.workflows.rounds import PREPARE


class FolderFit:
    def __init__(
        self,
        folder: RunFolder,
        record: RunRecord,
        start: Start,
        settings: EstimationSettings,
        reporter: Reporter,
    ) -> None:
        self._folder, self._record, self._reporter = folder, record, reporter
        self._store = FolderStore(folder, record)
        self._read_state = partial(FitState, self._store, record.labels, start, settings)
        self._state = self._read_state()
        for name in self._state.damaged:
            reporter.warn(f"The stored trace of {name} is damaged; its draws are made again.")

    def sample(
        self, cluster: Cluster, memory: int, heartbeat: Heartbeat, show: Callable[[FitState], None]
    ) -> Fit:
        def tick() -> None:
            heartbeat.preparing, heartbeat.running = False, sorted(cluster.running)
            heartbeat.failed = sorted({*cluster.given_up, *map(chain_name, self._state.failed)})
            show(self._state)

        hooks = Hooks(tick, self._folder.discard_results)
        if cluster.is_local:
            n_nodes = self._record.network["nodes"]
            hooks.memory_on_folds = partial(memory_on_folds, self._state.start, n_nodes)
        if self._record.observed is None:
            count = partial(_count, self._store.checkpoints, self._state.start.theta)
            hooks.first_work = [Once("observed_statistics", count, [PREPARE], then=self._counted)]
        try:
            rounds = FitRounds(self._state, cluster, memory, self._reporter, hooks)
            fit, start = rounds.fit(), self._state.start
            if len(start.curved):  # their statistics depend on the estimate
                theta = self._state.drawn().everywhere(fit.estimate, start.theta)
                count = partial(_count, self._store.checkpoints, theta)
                rounds.execute([Once("observed_statistics", count, then=self._counted)])
            return fit
        except KeyboardInterrupt:
            cluster.release()
            self._keep_settled_fit()
            raise

    def follow_up(self, fit: Fit, cluster: Cluster) -> dict[str, Any]:
        """Work out those parts of result.json that take more work once the fit has ended."""
        settings, network = self._state.settings, self._record.network
        is_sample = network.get("networks", 1) > 1 and not network["series"]
        wanted = {"sample": is_sample and settings.clustered, "criteria": settings.criteria}
        if not any(wanted.values()):
            return {}
        from pipeline.workflows.criteria.driver import criteria_of
        from pipeline.workflows.fit.sample import sample_of

        # Written first, so that no fault or interrupt in what follows can cost the fit.
        given = self._folder, self._record, self.write_results(fit), cluster, self._reporter
        steps = {"sample": sample_of, "criteria": criteria_of}
        return {key: step(*given, settings.max_time) for key, step in steps.items() if wanted[key]}

    def write_results(self, fit: Fit, **added: Any) -> dict[str, Any]:
        """Write the traces' views and the result, and return the contents of result.json."""
        result = self._state.result(self._record, fit) | added
        self._folder.discard_results_unlike(result)
        self._store.traces.write_views(self._state.drawn().behind(fit), fit)
        write_result(self._folder.files, result)
        return result

    def _counted(self, observed: list[float]) -> None:
        self._record.observed = observed
        self._folder.write_record(self._record)

    def _keep_settled_fit(self) -> None:
        if not self._state.saved.pseudolikelihood or self._record.observed is None:
            return
        # The interrupt may have fallen in the middle of a change, so only what was saved counts.
        self._state = self._read_state()
        fit = planner.interim(self._state.drawn())
        if fit.verdict != "not_converged":
            self.write_results(fit.unfinished("The run was stopped."))
            self._reporter.write_report(self._folder.root)
            self._reporter.say(f"The best fit so far ({fit.verdict}) is in {self._folder.root}")


def stored_result(
    folder: RunFolder,
    record: RunRecord,
    settings: EstimationSettings,
    cluster: Cluster,
    reporter: Reporter,
) -> dict[str, Any]:
    """Give the result of a fit that has no plan to follow, with any criteria that are wanted."""
    from pipeline.workflows.criteria.driver import criteria_of, lacks_criteria

    result = folder.read_result()
    if settings.criteria and lacks_criteria(result):
        limit = settings.max_time
        result["criteria"] = criteria_of(folder, record, result, cluster, reporter, limit)
    write_result(folder.files, result)
    return result


def _count(store: Checkpoints, theta: Any) -> list[float]:
    return statistics(store.graph(), store.prepared().at(theta)[0]).tolist()
