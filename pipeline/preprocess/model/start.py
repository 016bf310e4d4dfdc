"""Everything that is worked out once, from the observed network, before any chain runs."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ergm_kernels.counting.changes import dyad_values
from ergm_kernels.counting.statistics import statistics, two_paths_walked
from ergm_kernels.graphs.constraints import DEGREES, Constraints
from ergm_kernels.graphs.folds import Fold
from ergm_kernels.graphs.graph import (
    IN,
    NON_RESPONDENT,
    OUT,
    Graph,
    movable_arcs,
    sample_of_arcs,
)
from ergm_kernels.model import ONE, Model
from ergm_kernels.sampling.mixture import fitted_moves
from ergm_kernels.sampling.moves import Moves
from ergm_kernels.sampling.swap_survey import forced_arcs
from ergm_kernels.terms.curved import linearised
from ergm_kernels.terms.forms import Dyad
from pipeline.preprocess.formula.remedies import weighted_forms
from pipeline.preprocess.model import existence
from pipeline.preprocess.model.degree_test import closure_terms, degree_test
from pipeline.preprocess.model.dependence import unseen_changes
from pipeline.preprocess.model.dyad_scores import FORBIDDING
from pipeline.preprocess.model.problem import Problem
from pipeline.preprocess.model.regression import (
    Sample,
    centred,
    draw_sample,
    information_weights,
    regress,
    typical_size,
    with_intercept,
)
from pipeline.preprocess.model.swap_sample import swap_sample, weights_and_pace
from pipeline.preprocess.network import in_slices
from pipeline.words import listing

_ARCS_SAMPLED = 150_000
_ARCS_FOR_MOVES = 50_000
_ARCS_PROBED = 20_000
_MOST_ARCS_WALKED = 1_000_000  # to find those that the degrees force
LEAST_COST = 0.5
_TWO_PATHS_A_COST, _WITH_BITS = 600, 1600
_CERTAIN = 30.0  # log-odds from fixed terms, beyond the usual pair's, that settle a tie
_STARTING_DECAYS, _DECAY_STEPS = (0.05, 2.0), 8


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
    arc_term: int  # the first estimated term that counts arcs, within any operator; or -1
    # A folder of format 1 lacks the rest.
    cost: float = LEAST_COST  # of a proposal, in about microseconds; from the network alone
    has_partners: bool = False  # some term counts two-paths, triangles or the like
    curved: np.ndarray = np.zeros(0, np.int64)  # the terms that are followed by their decay
    unobserved: float = 0.0  # about this share of the pairs
    swaps: bool = False  # the number of arcs, or some degrees, are fixed
    weighted_forms: np.ndarray = np.zeros(0, str)  # by term: see `remedies`
    given_degrees: bool = False  # all of them are fixed; the next two are for that case
    per_arc: int = 1  # proposals in a sweep, more where most are rejected at a glance
    n_forced: int = 0  # arcs that every network with these degrees has
    degree_p: float = np.nan  # of the test of whether degrees vary more than the model allows
    is_closure: np.ndarray = np.zeros(0, bool)  # by term: those that it bears on
    off_target: np.ndarray = np.zeros(0)  # the first graph's dz, if targets are fitted
    is_independent: bool = False  # each pair's ties, of all the others
    person_of: np.ndarray = np.zeros(0, np.int32)  # by node; empty for one network

    @property
    def has_targets(self) -> bool:
        return len(self.off_target) > 0

    @property
    def first_dz(self) -> np.ndarray | float:
        return self.off_target if self.has_targets else 0.0

    @property
    def sweep(self) -> int:
        return self.n_arcs * self.per_arc

    @property
    def is_decay(self) -> np.ndarray:
        """Whether each term is the decay of the one before it."""
        return np.isin(np.arange(len(self.theta)), self.curved + 1)

    @property
    def rejects_outside_fold(self) -> bool:
        """Whether a chain on a fold proposes any pair, and so needs sweeps of the whole network."""
        return self.unobserved > 0 or self.swaps

    @property
    def is_plain(self) -> bool:
        """Whether the controller's mean θ can be the answer, and the regression is near it."""
        return not (self.unobserved or self.swaps > self.given_degrees or len(self.curved))

    def everywhere(self, values: np.ndarray, fixed: np.ndarray | float) -> np.ndarray:
        return _spread(self.estimated, values, fixed)

    def on_folds(self, n_folds: int) -> "Start":
        """The start of a chain on a typical fold."""
        return self._replace(
            taper=self.taper * (n_folds / (1 + self.unobserved * (n_folds - 1))),
            information=self.information / n_folds,
            events=self.events / n_folds,
            n_arcs=self.n_arcs if self.rejects_outside_fold else -(-self.n_arcs // n_folds),
        )


class Prepared(NamedTuple):
    """What all chains of a run share."""

    model: Model
    moves: Moves
    rules: Constraints
    start: Start

    def at(self, theta: Sequence[float] | np.ndarray) -> tuple[Model, np.ndarray]:
        """The model and the parameters that the kernels take for `theta`, with any decays in it."""
        return linearised(self.model, self.start.curved, np.asarray(theta))

    def arcs_kept_by_offsets(self, graph: Graph) -> int:
        """How many of a chain's arcs have such a large offset that they will never be removed."""
        offsets, rules = np.where(self.start.estimated, 0.0, self.start.theta), self.rules
        if not offsets.max() > _CERTAIN:
            return 0
        arcs = movable_arcs(graph)
        if len(rules.colours):
            arcs = arcs[Fold(rules.colours, rules.n_folds, rules.fold).holds(arcs)]
        parts = (dyad_values(self.model, arcs[part], False) for part in in_slices(len(arcs)))
        return sum(int((values @ offsets > _CERTAIN).sum()) for values in parts)


def find_start(problem: Problem, graph: Graph) -> tuple[Start, Moves, list[str]]:
    """Starting values, the sampler's moves, and warnings. Refuses a model with no estimate."""
    existence.check_has_ties(graph)
    arcs = sample_of_arcs(graph, _ARCS_SAMPLED, np.random.default_rng(0))
    moves = fitted_moves(graph, problem.model, arcs[:_ARCS_FOR_MOVES], problem.rules)
    curved, estimated = problem.curved, np.isnan(problem.fixed)
    decays = np.isin(np.arange(len(estimated)), curved + 1)
    point = _with_best_decays(problem, graph, moves, arcs)
    sample, doubtful = _full_rank_sample(problem.with_decays(point), graph, moves, arcs)
    linear = ~decays[estimated]
    changes = sample.changes if linear.all() else sample.changes[:, linear]
    regressed = with_intercept(sample._replace(changes=changes), problem.rules.fixed, graph)
    regression = regress(regressed)
    theta = point[estimated]
    theta[linear] = regression.theta[: linear.sum()]
    if regression.separation is not None:
        effect = abs(regression.separation * abs(regressed.changes).max(axis=0))[: linear.sum()]
        doubtful[linear] |= effect > 0.01 * effect.max()
    if doubtful.any() or problem.rules.fixed:
        existence.check_joint_limits(problem, graph, sample.pairs)
    warnings = [
        f"{listing(np.array(problem.labels)[estimated][doubtful])} can predict some ties perfectly "
        "from the rest of the network, or cannot be told from them. The estimate may not exist: if "
        "the run does not converge, remove or fix one of these terms."
    ] * bool(doubtful.any())

    is_real = problem.targets is None  # a network that was made has no degrees to test
    degree_p = degree_test(problem, graph, regressed, regression.theta) if is_real else np.nan

    sample.changes[:, ~linear] *= theta[np.flatnonzero(~linear) - 1]
    n_arcs = len(movable_arcs(graph))
    weights, per_arc, n_forced = information_weights(regressed, regression.theta), 1, 0
    if given_degrees := problem.rules.fixed == DEGREES:
        weights, per_arc = weights_and_pace(regressed, regression.theta, n_arcs)
        if n_arcs <= _MOST_ARCS_WALKED:
            n_forced = forced_arcs(graph, problem.model, moves, problem.rules)
    changes = centred(sample, problem.rules.fixed, weights).changes
    root = np.asarray(np.linalg.qr(changes * np.sqrt(weights)[:, None], mode="r"))
    information = root.T @ root
    whitened = changes @ np.linalg.inv(root)
    on_arcs = (changes[sample.is_arc] ** 2).sum(axis=0) / sample.arc_share
    own = information.diagonal()  # for arcs so alike that their taper would freeze a chain

    spread = partial(_spread, estimated)
    counts_arcs = [term.kind.rows == (Dyad(ONE),) and term.fixed is None for term in problem.terms]
    model, two_paths = problem.model, two_paths_walked(graph, arcs[:_ARCS_PROBED])
    start = Start(
        theta=spread(theta, np.maximum(problem.fixed, FORBIDDING)),
        estimated=estimated,
        scale=spread(typical_size(changes), 1.0),
        taper=spread(0.5 / np.where(on_arcs > 0.1 * own, on_arcs, own), 0.0),
        information=information,
        events=1 / (weights @ (whitened**2) ** 2),
        probes=arcs[:_ARCS_PROBED].copy(),
        n_arcs=n_arcs,
        arc_term=counts_arcs.index(True) if any(counts_arcs) else -1,
        cost=LEAST_COST + two_paths / (_WITH_BITS if graph.bits.size else _TWO_PATHS_A_COST),
        has_partners=len(model.pair_rows) + len(model.tie_rows) + len(model.special_rows) > 0,
        curved=curved,
        unobserved=_unobserved_share(graph, problem.rules, moves),
        swaps=bool(problem.rules.fixed),
        weighted_forms=weighted_forms(problem.terms, graph.directed, problem.ties.n_first_mode > 0),
        given_degrees=given_degrees,
        per_arc=per_arc,
        n_forced=n_forced,
        degree_p=degree_p,
        is_closure=closure_terms(problem),
        person_of=problem.ties.person_of,
        is_independent=problem.is_independent,
    )
    if problem.targets is not None:
        start = start._replace(off_target=statistics(graph, model) - problem.observed(graph))
    return start, moves, warnings


def _spread(estimated: np.ndarray, values: np.ndarray, fixed: np.ndarray | float) -> np.ndarray:
    """Spread the values of the estimated terms over all terms."""
    everywhere = np.where(estimated, 0.0, fixed)
    everywhere[estimated] = values
    return everywhere


def _full_rank_sample(
    problem: Problem, graph: Graph, moves: Moves, arcs: np.ndarray
) -> tuple[Sample, np.ndarray]:
    """A sample that gives every term a start, and the terms for which it had to be made up."""
    if problem.rules.fixed == DEGREES:
        sample = _without_settled_pairs(swap_sample(problem, graph, moves))
    else:
        sample = _without_settled_pairs(draw_sample(problem, graph, moves, arcs))
    unseen = unseen_changes(problem, graph, moves, sample)
    if n_rows := 4 * len(unseen):
        # A tie and a non-tie on either side start such a direction at 0, with a tie's information.
        sample = sample._replace(
            pairs=np.r_[sample.pairs, sample.pairs[[0] * n_rows]],
            is_arc=np.r_[sample.is_arc, np.arange(n_rows) < n_rows / 2],
            changes=np.r_[sample.changes, unseen, -unseen, unseen, -unseen],
            fixed_part=np.pad(sample.fixed_part, (0, n_rows)),
            selection=np.pad(sample.selection, (0, n_rows)),
        )
    return sample, np.count_nonzero(unseen, axis=0) > 0


def _without_settled_pairs(sample: Sample) -> Sample:
    """Leave out the pairs that an offset such as -9999 settles: they would swamp the regression."""
    usual = np.median(sample.fixed_part)
    if not (abs(beyond := sample.fixed_part - usual) > _CERTAIN).any():
        return sample
    kept = np.where(sample.is_arc, beyond, -beyond) < _CERTAIN
    return sample._replace(
        pairs=sample.pairs[kept],
        is_arc=sample.is_arc[kept],
        changes=sample.changes[kept],
        fixed_part=usual + beyond[kept].clip(-_CERTAIN, _CERTAIN),
        selection=sample.selection[kept],
    )


def _with_best_decays(problem: Problem, graph: Graph, moves: Moves, arcs: np.ndarray) -> np.ndarray:
    """The decays that suit the regression, by Gauss-Newton steps; and 1 for every other term."""
    point = np.array([term.number if term.is_decay else 1.0 for term in problem.terms])
    curved, estimated = problem.curved, np.isnan(problem.fixed)
    for _ in range(_DECAY_STEPS * bool(len(curved))):
        point[curved + 1] = point[curved + 1].clip(*_STARTING_DECAYS)
        sample = _full_rank_sample(problem.with_decays(point), graph, moves, arcs)[0]
        theta = np.zeros(len(point))
        found = regress(with_intercept(sample, problem.rules.fixed, graph)).theta
        theta[estimated] = found[: estimated.sum()]
        before, step = point[curved + 1], (theta[curved + 1] / theta[curved]).clip(-0.3, 0.3)
        point[curved + 1] = (before + step).clip(*_STARTING_DECAYS)
        if abs(point[curved + 1] - before).max() < 0.02:
            break
    return point


def _unobserved_share(graph: Graph, rules: Constraints, moves: Moves) -> float:
    roles = graph.nodes["role"]
    sending, receiving = ((roles[roles & end > 0] & NON_RESPONDENT > 0).mean() for end in (OUT, IN))
    both = sending * receiving
    share = sending if graph.directed else sending + receiving - both if rules.either_end else both
    return float(min(share + len(rules.unobserved) / moves.n_pairs, 1.0))
