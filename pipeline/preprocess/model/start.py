"""Everything that is worked out once, from the observed network, before any chain runs."""

from typing import NamedTuple

import numpy as np

from ergm_kernels.constraints import Constraints
from ergm_kernels.graph import Graph, sample_of_arcs
from ergm_kernels.mixture import fitted_moves
from ergm_kernels.model import ONE, Model
from ergm_kernels.moves import Moves
from ergm_kernels.statistics import two_paths_walked
from ergm_kernels.terms.forms import Dyad
from pipeline.preprocess.model import existence
from pipeline.preprocess.model.problem import Problem
from pipeline.preprocess.model.regression import draw_sample, information_weights, regress

_ARCS_SAMPLED = 150_000
_ARCS_FOR_MOVES = 50_000
_ARCS_PROBED = 20_000
_TWO_PATHS_A_COST, _WITH_BITS = 600, 1600
# Stands for minus infinity in the kernels, where 0 × infinity would be NaN.
FORBIDDING = -1e100


class Start(NamedTuple):
    """Vectors run over all terms; `information` and `events` over the estimated ones."""

    theta: np.ndarray  # the maximum pseudo-likelihood estimate, and the fixed values
    estimated: np.ndarray
    scale: np.ndarray  # a typical size of a change statistic that is not zero
    taper: np.ndarray
    information: np.ndarray  # of the pseudo-likelihood, which ignores dependence
    # For each direction that whitens `information`, about how many ties inform it.
    events: np.ndarray
    probes: np.ndarray  # observed arcs, by which to tell how many are left
    n_arcs: int  # that may change
    arc_term: int  # the estimated term that counts arcs, or -1
    # A folder of format 1 lacks the last two.
    cost: float = 0.0  # of a proposal, in about microseconds; from the network, not the model
    has_partners: bool = False  # some term counts two-paths, triangles or the like

    def on_folds(self, n_folds: int) -> "Start":
        """The same for a typical fold."""
        return self._replace(
            taper=self.taper * n_folds,
            information=self.information / n_folds,
            events=self.events / n_folds,
            n_arcs=-(-self.n_arcs // n_folds),
        )


class Prepared(NamedTuple):
    """What all chains of a run share."""

    model: Model
    moves: Moves
    rules: Constraints
    start: Start


def find_start(problem: Problem, graph: Graph) -> tuple[Start, Moves, list[str]]:
    """Starting values, the sampler's moves, and warnings. Refuses a model with no estimate."""
    existence.check_has_ties(graph)
    arcs = sample_of_arcs(graph, _ARCS_SAMPLED, np.random.default_rng(0))
    moves = fitted_moves(graph, problem.model, arcs[:_ARCS_FOR_MOVES], problem.rules.loops)
    sample = draw_sample(problem, graph, moves, arcs)
    existence.check_independent(problem, sample)
    regression, warnings = regress(sample), []
    if regression.separation is not None:
        existence.check_joint_limits(problem, graph, sample)
        warnings.append(existence.separation_warning(problem, sample, regression.separation))

    changes, weights = sample.changes, information_weights(sample, regression.theta)
    root = np.asarray(np.linalg.qr(changes * np.sqrt(weights)[:, None], mode="r"))
    information = root.T @ root
    whitened = changes @ np.linalg.inv(root)
    on_arcs = (changes[sample.is_arc] ** 2).sum(axis=0) / sample.arc_share
    estimated = np.isnan(problem.fixed)

    def spread(values: np.ndarray, fixed: np.ndarray | float) -> np.ndarray:
        everywhere = np.where(estimated, 0.0, fixed)
        everywhere[estimated] = values
        return everywhere

    counts_arcs = [term.kind.rows == (Dyad(ONE),) and term.fixed is None for term in problem.terms]
    model, two_paths = problem.model, two_paths_walked(graph, arcs[:_ARCS_PROBED])
    start = Start(
        theta=spread(regression.theta, np.maximum(problem.fixed, FORBIDDING)),
        estimated=estimated,
        scale=spread((changes**2).sum(axis=0) / abs(changes).sum(axis=0), 1.0),
        taper=spread(0.5 / np.where(on_arcs > 0, on_arcs, information.diagonal()), 0.0),
        information=information,
        events=1 / (weights @ (whitened**2) ** 2),
        probes=arcs[:_ARCS_PROBED].copy(),
        n_arcs=int(graph.header["arcs"][0] - graph.header["fixed"][0]),
        arc_term=counts_arcs.index(True) if any(counts_arcs) else -1,
        cost=0.5 + two_paths / (_WITH_BITS if graph.bits.size else _TWO_PATHS_A_COST),
        has_partners=len(model.pair_rows) + len(model.tie_rows) + len(model.special_rows) > 0,
    )
    return start, moves, warnings
