"""A whole fit inside one process, with nothing stored: what a study runs for each network.

It gives the same numbers as a run of the same seed.
"""

from copy import deepcopy
from dataclasses import replace
from functools import partial

import numpy as np

from ergm_kernels.statistics import statistics
from pipeline.chains.on_fold import runner_on_fold
from pipeline.chains.plan import Leg, Plan
from pipeline.chains.runner import Divergence, Prepared, Runner
from pipeline.chains.trace import Trace
from pipeline.cluster.task import should_stop
from pipeline.config.estimation import EstimationSettings
from pipeline.inference import planner
from pipeline.inference.evidence import Evidence, Fit
from pipeline.inference.losses import describe_divergence, with_losses
from pipeline.inference.pseudolikelihood import maximise
from pipeline.model.existence import check_has_ties, check_limits
from pipeline.model.problem import Problem
from pipeline.model.start import find_start

_PROPOSALS_AT_ONCE = 2_000_000


def fit_in_memory(problem: Problem, settings: EstimationSettings) -> tuple[Fit, Evidence]:
    graph = problem.ties.graph()
    check_has_ties(graph)
    check_limits(problem, statistics(graph, problem.model))
    start, moves, _ = find_start(problem, graph)
    prepared = Prepared(problem.model, moves, problem.rules, start)
    n_chains = planner.chain_count(settings, start.n_arcs)
    runners = {
        chain: Runner.fresh(prepared, settings.paper, problem.ties.graph, settings.seed, chain)
        for chain in range(n_chains)
    }
    nothing = np.empty((0, Trace.width(len(problem.terms))))
    chains = dict.fromkeys(runners, nothing)
    side_runners: dict[str, Runner] = {}
    branches: dict[str, np.ndarray] = {}
    diverged: dict[int, str] = {}
    lost: dict[str, str] = {}
    plan = Plan()
    while True:
        most = 2 * len(diverged) > n_chains
        evidence = Evidence(problem.labels, start, settings, plan, chains, branches, lost, most)
        if should_stop():
            return with_losses(planner.interim(evidence), n_chains, diverged, {}), evidence
        decision = planner.decide(evidence)
        if decision.plan is None:
            return with_losses(decision.fit, n_chains, diverged, {}), evidence
        plan = decision.plan
        if decision.needs_pseudolikelihood:
            plan = plan.changed(pseudolikelihood=maximise(prepared, graph, settings))
        for chain in list(chains):
            chains[chain], divergence = _finish(runners[chain], plan.legs, chains[chain])
            if divergence:
                diverged[chain] = describe_divergence(divergence, problem.labels)
                del chains[chain]
        for name, branch in plan.branches.items():
            if name not in side_runners:
                parent = runners[branch.chain]
                runner = replace(parent, graph=deepcopy(parent.graph), chain=deepcopy(parent.chain))
                runner.branch_off(settings.seed, branch.chain, name)
                side_runners[name], branches[name] = runner, nothing
        for name, fold in plan.fold_chains.items():
            if name not in side_runners:
                theta, seed = plan.legs_of(name)[0].theta, settings.seed
                runner = runner_on_fold(prepared, partial(deepcopy, graph), seed, fold, theta)
                side_runners[name], branches[name] = runner, nothing
        for name in side_runners:
            if name not in lost:
                legs = plan.legs_of(name)
                branches[name], divergence = _finish(side_runners[name], legs, branches[name])
                if divergence:
                    lost[name] = describe_divergence(divergence, problem.labels)


def _finish(
    runner: Runner, legs: list[Leg], rows: np.ndarray
) -> tuple[np.ndarray, Divergence | None]:
    parts, divergence = [rows], None
    while runner.draws < sum(leg.draws for leg in legs) and not divergence and not should_stop():
        new, divergence = runner.advance(legs, _PROPOSALS_AT_ONCE // legs[-1].interval + 1)
        parts.append(new)
    return np.concatenate(parts), divergence
