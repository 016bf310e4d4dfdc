"""Equilibrium Expectation's controller, on a statistic that is slow to follow it."""

import numpy as np

from ergm_kernels.sampling.mixture import build_moves
from pipeline.chains.runner import Runner
from pipeline.chains.trace import Trace
from pipeline.config.estimation import PaperSettings
from pipeline.preprocess.model.start import Prepared, find_start
from pipeline.reduce.equilibrium import controller_stage
from tests.fits import dyad_closed_form, problem_of
from tests.networks import write_model


def test_it_does_not_wind_up_on_one_mutual_pair(tmp_path):
    n_nodes, arcs = 2000, np.r_[np.arange(1200).reshape(-1, 2), [[1, 0]]]
    problem, _ = problem_of(write_model(tmp_path, ["Arc", "Reciprocity"], n_nodes, arcs))
    graph = problem.ties.graph()
    start, blind = find_start(problem, graph)[0], build_moves(graph, [], [])
    prepared = Prepared(problem.model, blind, problem.rules, start)
    runner = Runner.fresh(prepared, PaperSettings(), problem.ties.graph, 0, 0)
    sweep = start.sweep
    stage = controller_stage("equilibrium", 1000 * sweep, sweep, sweep, tapered=True)
    theta = Trace(np.concatenate(list(runner.run([stage]))), 2).theta
    # It swings by some 10 as it waits for such a pair. Unchecked, it goes beyond 50.
    assert abs(theta - dyad_closed_form(n_nodes, arcs)[0]).max() < 25
