"""The rounds of a fit, whether on a cluster with a run folder, or all in memory."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial

from ergm_kernels.counting.statistics import statistics
from pipeline.chains.checkpoints import InMemory
from pipeline.chains.pairing import Anchor
from pipeline.chains.schedule import FoldChain, chain_name
from pipeline.chains.segment import Fork, Segment
from pipeline.cluster.work import Executor, InProcess, Task, Work
from pipeline.config.estimation import EstimationSettings
from pipeline.preprocess.model.existence import check_has_ties, check_limits
from pipeline.preprocess.model.problem import Problem
from pipeline.preprocess.model.start import Prepared, find_start
from pipeline.reduce import planner
from pipeline.reduce.draws import Decision, Draws, Fit
from pipeline.reduce.folds.paired import anchor_of
from pipeline.store.fit_state import FitState
from pipeline.store.stores import Store
from pipeline.words import duration
from pipeline.workflows.chain import Clock
from pipeline.workflows.fit.regression import regression_work
from pipeline.workflows.reporter import Reporter
from pipeline.workflows.rounds import Rounds


@dataclass
class Hooks:
    """What a fit in a run folder adds."""

    tick: Callable[[], None] = lambda: None
    before_sampling: Callable[[], None] = lambda: None
    first_work: list[Work] = field(default_factory=list)
    memory_on_folds: Callable[[int], int | None] = lambda n_folds: None


class FitRounds(Rounds):
    state: FitState

    def __init__(
        self, state: FitState, executor: Executor, memory: int, reporter: Reporter, hooks: Hooks
    ) -> None:
        clock = Clock(state.start.n_arcs, state.settings.max_time)
        super().__init__(state, executor, memory, clock, reporter)
        self._hooks, self._decision = hooks, Decision(Fit.at_start(state.start))

    def fit(self) -> Fit:
        has_ended = self.run()
        self.execute(self._hooks.first_work)  # in case there was no round
        if has_ended:
            return self._decision.fit
        limit = self.state.settings.max_time or 0
        shown = duration(limit) if limit >= 100 else f"{limit:g} s"
        reason = f"The run reached its max_time of {shown}; the same command goes on from here."
        return planner.interim(self.state.drawn()).unfinished(reason)

    def segment(self, name: str) -> Segment:
        schedule, settings = self.state.schedule, self.state.settings
        side_run, fold = schedule.side_runs.get(name), schedule.fold_chains.get(name)
        return Segment(
            name,
            side_run.chain if side_run else fold.number if fold else self._numbers()[name],
            settings.seed,
            schedule.stages_of(name),
            self.state.store.checkpoints,
            settings.paper,
            Fork(side_run.fork, settings.seed, name) if side_run else None,
            fold,
            self._anchor(fold),
        )

    def reduction(self) -> Task:
        return partial(planner.decide, self.state.drawn())

    def follow(self, reduced: Decision) -> bool:
        self._decision, self.state.further_draws = reduced, reduced.further_draws
        if reduced.schedule is None:
            self.state.finish()
        else:
            self.state.follow(reduced.schedule)
        return reduced.schedule is not None

    def other_work(self) -> list[Work]:
        work = [each for each in self._hooks.first_work if each.next_task()]
        self._hooks.before_sampling()
        if (purpose := self._decision.needs_pseudolikelihood) is None:
            return work
        if self.state.settings.method == "default" and not self.state.saved.pseudolikelihood:
            self.reporter.say(
                " ".join([*self._decision.fit.reasons, "Fitting on folds of the pairs."])
            )
        return [*regression_work(self.state, purpose, self.clock.is_up), *work]

    def leave_out(self, given_up: Mapping[str, str]) -> Mapping[str, str]:
        """Do without failed chains on the whole network: only they can stand in for each other."""
        numbers = self._numbers()
        self.state.failed |= {
            numbers[name]: why for name, why in given_up.items() if name in numbers
        }
        is_fatal = given_up and (given_up.keys() - numbers.keys() or not self.state.drawn().chains)
        return given_up if is_fatal else {}

    def memory(self) -> int:
        folds = [self.state.schedule.fold_chains.get(name) for name in self.state.unfinished()]
        needs = [self._hooks.memory_on_folds(fold.n_folds) if fold else None for fold in folds]
        return max((need or self._memory for need in needs), default=self._memory)

    def tick(self) -> None:
        super().tick()
        self._hooks.tick()

    def _numbers(self) -> dict[str, int]:
        return {chain_name(chain): chain for chain in self.state.chains}

    def _anchor(self, fold: FoldChain | None) -> Anchor | None:
        found = self.state.saved.pseudolikelihood
        is_paired = fold and self.state.schedule.folds[fold.n_folds].paired
        return anchor_of(found, fold.n_folds) if found and fold and is_paired else None


def fit_in_memory(problem: Problem, settings: EstimationSettings) -> tuple[Fit, Draws]:
    """What a study does with each network. It gives the numbers of a run with the same seed."""
    graph = problem.ties.graph()
    check_has_ties(graph)
    check_limits(problem, statistics(graph, problem.model))
    start, moves, _ = find_start(problem, graph)
    prepared = Prepared(problem.model, moves, problem.rules, start)
    store = Store(InMemory(graph=graph, **prepared._asdict()))
    state = FitState(store, problem.labels, start, settings.model_copy(update={"max_time": None}))
    fit = FitRounds(state, InProcess(), 0, Reporter(), Hooks()).fit()
    return state.with_losses(fit), state.drawn()
