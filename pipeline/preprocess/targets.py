"""Fitting to given statistics: the search for a network that can stand in for an observed one.

The likelihood depends on a network only through its statistics. So chains may start from any
network near the targets, if their dz is measured from the targets themselves. One is found by the
method of multipliers: a stiff taper pulls the statistics in, and θ takes over its pull.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ergm_kernels.counting.changes import change_statistics
from ergm_kernels.counting.statistics import statistics
from ergm_kernels.counting.workspace import new_workspace
from ergm_kernels.graphs.graph import arcs_of, sample_of_arcs, sorted_arcs, with_bits_if_useful
from ergm_kernels.model import ONE
from ergm_kernels.rng import random_state
from ergm_kernels.sampling import chain as kernels
from ergm_kernels.sampling.mixture import count_free_pairs, fitted_moves
from ergm_kernels.sampling.moves import draw_pairs
from ergm_kernels.sampling.sampler import sample
from ergm_kernels.terms.forms import Dyad
from pipeline.errors import InputError, NoEstimateError, did_you_mean
from pipeline.preprocess.model.dyad_scores import FORBIDDING
from pipeline.preprocess.model.existence import is_never_negative
from pipeline.preprocess.model.problem import Problem
from pipeline.words import counted, listing

_MOST_TIES = 20_000_000
_MOST_ROUNDS, _PATIENCE = 200, 15  # the latter without coming any nearer
_DRAWS, _LEAST_PROPOSALS = 64, 50_000  # in a round
_STIFFEST = 4.0  # the taper's least variance, in squares of a typical change statistic
_FIRST_PULL, _LONGEST_STEP = 2.0, 4.0  # in log-odds
_ARCS_SAMPLED, _PAIRS_DRAWN, _PAIRS_WORTH = 10_000, 1000, 5.0  # the last in ties
_QUENCH, _MOST_QUENCHES = 16.0, 30


def with_targets(
    problem: Problem, given: Sequence[float] | Mapping[str, float]
) -> tuple[Problem, list[str]]:
    """Apply model.target_stats, with any warnings. Of the ties, only the frozen ones are kept."""
    if problem.has_missing_ties:
        raise InputError("Missing ties and model.target_stats cannot be combined.")
    targets, terms = _by_term(given, problem), list(problem.terms)
    zero = [k for k, target in enumerate(targets) if target == 0 and is_never_negative(problem, k)]
    for k in zero:
        terms[k] = replace(terms[k], fixed=-np.inf)
    warnings = [
        f"The target of {terms[k].label} is 0, the least it can be: fixed at -inf, as in statnet."
        for k in zero
    ]
    ties = problem.ties.emptied(snowball=False)
    return replace(problem, terms=terms, ties=ties, targets=targets), warnings


def with_ties_near_targets(problem: Problem) -> Problem:
    search = _Search(problem)
    is_dyadic = np.array([term.is_dyadic for term in problem.terms])
    # Degrees and triangles come second: forced on a nearly empty graph, they would make hubs.
    if (search.sought & is_dyadic).any() and (search.sought & ~is_dyadic).any():
        search.approach(search.sought & is_dyadic, is_dyadic)
    search.approach(search.sought, is_dyadic)
    search.quench()
    arcs = arcs_of(search.graph)
    arcs = sorted_arcs(arcs if problem.ties.directed else np.sort(arcs, axis=1))
    return replace(problem, ties=problem.ties._replace(arcs=arcs))


def _by_term(given: Sequence[float] | Mapping[str, float], problem: Problem) -> np.ndarray:
    """Spread the targets over all terms. A fixed term has none, and gets NaN."""
    labels = np.array(problem.labels)[estimated := np.isnan(problem.fixed)].tolist()
    if isinstance(given, Mapping):
        for name in given.keys() - labels:
            raise InputError(
                f"model.target_stats names {name}, which is not an estimated term."
                f"{did_you_mean(name, labels)} They are: {', '.join(labels)}."
            )
        given = [given[label] for label in labels if label in given]
    if len(given) != len(labels):
        raise InputError(
            f"model.target_stats has {counted(len(given), 'value')}. It needs one for each term "
            f"that is estimated, in this order: {', '.join(labels)}."
        )
    targets = np.full(len(estimated), np.nan)
    targets[estimated] = given
    return targets


class _Search:
    def __init__(self, problem: Problem) -> None:
        targets = problem.targets
        assert targets is not None
        self._problem, self._targets, self.graph = problem, targets, problem.ties.graph()
        is_count = np.array([is_never_negative(problem, k) for k in range(len(targets))])
        self._most_ties = self._check_counts(is_count)
        self._is_zero, self._is_positive = is_count & (targets == 0), is_count & (targets > 0)
        self._aims, first = np.nan_to_num(targets), statistics(self.graph, problem.model)
        # To forbid isolates from the start would trap the first ties that were drawn.
        self.sought = ~np.isnan(targets) & ~(self._is_zero & (first == 0))
        theta = np.where(self.sought, 0.0, np.maximum(problem.fixed, FORBIDDING))
        self._chain = kernels.new_chain(theta, random_state(0))
        self._chain.terms["dz"] = first - self._aims
        self._work = new_workspace(len(self.graph.nodes), len(targets))
        self._rng, self._scale = np.random.default_rng(0), np.ones(len(targets))
        self._moves = fitted_moves(self.graph, problem.model, problem.ties.arcs[:0], problem.rules)

    def approach(self, which: np.ndarray, at_once: np.ndarray) -> None:
        """Bring some statistics to their targets on average. Those not `at_once` start gently."""
        terms, slack = self._chain.terms, np.where(at_once[which], 0.0, np.inf)
        nearest, nearest_dz, stalled, arrivals = np.inf, terms["dz"].copy(), 0, 0
        changes, weights = self._look_around(which)
        unit = self._scale[which]  # it stays, or a growing clique would loosen its own taper
        for _ in range(_MOST_ROUNDS):
            slack = np.minimum(0.7 * slack, abs(terms["dz"][which]) / unit / _FIRST_PULL)
            terms["taper"][which] = taper = 1 / (unit**2 * (slack + _STIFFEST))
            dz = self._run(_DRAWS)[_DRAWS // 2 :].mean(axis=0)
            changes, weights = self._look_around(which)
            gap, scale = dz[which], self._scale[which]
            information = (changes / scale).T @ (changes / scale * weights[:, None])
            untapered = np.linalg.lstsq(information, gap / scale, rcond=1e-12)[0] / scale
            is_near = (abs(gap) <= scale).all() and gap @ untapered <= len(gap) / 2
            if (arrivals := arrivals + is_near) == 3:
                return
            step = untapered + taper * gap
            terms["theta"][which] -= step / max(abs(changes @ step).max() / _LONGEST_STEP, 1)
            distance = (abs(gap) / (abs(self._aims[which]) + scale)).sum()
            stalled += slack.max() < _STIFFEST
            if distance < 0.98 * nearest:
                nearest, nearest_dz, stalled = distance, dz, 0
            if stalled > _PATIENCE and not is_near:
                break
        if not arrivals:
            raise self._out_of_reach(nearest_dz, which)

    def quench(self) -> None:
        """End on a network that is as near to the targets as whole ties allow, or nearly so."""
        terms = self._chain.terms
        terms["taper"] *= _QUENCH
        terms["theta"][self._is_zero] = FORBIDDING
        for _ in range(_MOST_QUENCHES):
            # With a count of 0, the network would say that there is no estimate.
            short = (self._scale - self._aims).clip(0) * (self._wrong_at_zero() & self._is_positive)
            self._aims += short
            terms["dz"] -= short
            is_near = (abs(self._run(_DRAWS // 8)[-1]) <= self._scale / 2)[self.sought].all()
            if is_near and not self._wrong_at_zero().any():
                break
        if (wrong := self._wrong_at_zero()).any():
            raise self._out_of_reach(terms["dz"], wrong)

    def _wrong_at_zero(self) -> np.ndarray:
        """The counts that must be 0 and are not, or the other way round."""
        is_nothing = abs(self._chain.terms["dz"] + self._aims) < 1e-6
        return np.where(is_nothing, self._is_positive, self._is_zero)

    def _check_counts(self, is_count: np.ndarray) -> int:
        """Refuse the targets that plainly cannot be met. Returns a bound on the number of ties."""
        problem, graph, rules = self._problem, self.graph, self._problem.rules
        most, n_frozen = max(50 * len(graph.nodes), 500_000), int(graph.header["fixed"][0])
        pairs = count_free_pairs(graph, rules.loops, rules.block_diagonal) + n_frozen
        for term, target, counts in zip(problem.terms, self._targets, is_count, strict=True):
            said = f"model.target_stats: the target of {term.label} is {target:,.10g}, but"
            if counts and target < 0:
                raise NoEstimateError(f"{said} that statistic is never negative.")
            if term.kind.rows != (Dyad(ONE),) or term.within or np.isnan(target):
                continue
            if not 0 < target < pairs:
                raise NoEstimateError(
                    f"{said} it must lie between 0 and the {pairs:,} pairs that can be tied."
                )
            if target > _MOST_TIES:
                raise InputError(f"{said} the limit is {_MOST_TIES:,} ties.")
            most = max(most, int(2 * target))
        return most

    def _look_around(self, which: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Suit the moves and the scales to the graph. Returns change statistics, with weights.

        Their weighted squares are about the statistics' covariance, were the ties independent.
        """
        model, rules = self._problem.model, self._problem.rules
        self.graph = graph = with_bits_if_useful(self.graph)
        arcs = sample_of_arcs(graph, _ARCS_SAMPLED, self._rng)
        self._moves = fitted_moves(graph, model, arcs, rules)
        drawn = draw_pairs(graph, self._moves, self._chain.rng, _PAIRS_DRAWN)
        changes = change_statistics(graph, model, self._work, np.r_[arcs, drawn])[:, which]
        shares = len(arcs_of(graph)) / max(len(arcs), 1), _PAIRS_WORTH / _PAIRS_DRAWN, 1.0
        unseen = np.diag(self._scale[which])[~changes.any(axis=0)]
        weights = np.repeat(shares, [len(arcs), len(drawn), len(unseen)])
        changes = np.r_[changes, unseen]
        self._scale[which] = weights @ changes**2 / (weights @ abs(changes))
        return changes, weights

    def _run(self, draws: int) -> np.ndarray:
        """Run the chain at its present θ and taper, and give the dz of each draw."""
        n_terms, (model, rules) = len(self._aims), (self._problem.model, self._problem.rules)
        length = max(4 * len(arcs_of(self.graph)), 2 * len(self.graph.nodes), _LEAST_PROPOSALS)
        by_term = np.zeros(n_terms, kernels.TERM_SETTINGS)
        by_term["max_deviation"] = np.inf
        sizes = length // _DRAWS, 1, self._most_ties
        unused = np.zeros((0, 2), np.int32), np.zeros((n_terms, n_terms))
        settings = kernels.Settings(kernels.MIXTURE, kernels.NO_UPDATE, *sizes, by_term, *unused)
        self.graph, rows, status = sample(
            self.graph, model, self._moves, rules, self._chain, settings, self._work, draws
        )
        if status != kernels.DONE:
            raise NoEstimateError(
                f"The search for a network with the target statistics passed {self._most_ties:,} "
                "ties. Add the term edges, with the number of ties as its target."
            )
        return rows[:, n_terms : 2 * n_terms]

    def _out_of_reach(self, dz: np.ndarray, which: np.ndarray) -> NoEstimateError:
        misses = abs(dz) / self._scale * which
        nearest = listing(
            f"{self._problem.labels[k]} {round(self._aims[k] + dz[k], 1) + 0:,.10g} (for "
            f"{self._targets[k]:,.10g})"
            for k in np.flatnonzero(misses >= 0.2 * misses.max())
        )
        return NoEstimateError(
            "No network of these nodes was found with the target statistics. The nearest had "
            f"{nearest}. Check that the targets agree with each other, with the numbers of nodes "
            "of each kind, and with any constraints."
        )
