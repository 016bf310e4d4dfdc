"""The pseudo-likelihood's estimate, from a first sample of dyads and then ever larger ones.

The first sample is kept in memory and solved. Each later one is a *pass*: its parts are summed by
independent tasks at the estimate so far, and their total gives one Newton step. Independent dyads
that fall into few kinds are all solved at once.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce

import numpy as np

from ergm_kernels.graphs.graph import Graph
from ergm_kernels.model import DEPENDENT_ROWS, Model
from pipeline.matrices import degenerate_terms, inverse
from pipeline.preprocess.model.dyad_kinds import Kinds
from pipeline.preprocess.model.dyad_sample import (
    DRAWS_A_TIE,
    Dyads,
    DyadSample,
    count_dyads,
    kinds_of_dyads,
)
from pipeline.preprocess.model.dyad_scores import Sums, scores_of, summed
from pipeline.preprocess.model.maximum import Maximum, maximise, step_from
from pipeline.preprocess.model.start import Prepared, Start
from pipeline.reduce.pseudolikelihood.errors import as_fit
from pipeline.reduce.pseudolikelihood.isolates import rare_isolates
from pipeline.reduce.pseudolikelihood.tie_deletion import modelled_covariance
from pipeline.reduce.records import Pseudolikelihood, Purpose

# In the units of `Start.cost`: for a start, for an answer, and to make an answer precise.
_WORK_FOR_START, _WORK, _MOST_WORK = 12e6, 40e6, 150e6
_DYADS_AN_ARC = 40  # are enough for a start
_FIRST_SIZE = 60_000
_LEAST_GROWTH, _MOST_GROWTH = 7, 25  # from one sample to the next
_WORK_A_TASK, _MOST_TASKS = 8e6, 512
_LEAST_SHARE = 0.25  # of its cost, that a draw is reckoned at where most pairs are frozen
_MOST_REPEATS = 8  # of the last pass
_LEAST_NOISE = 0.008  # standard errors, for a pass that takes every dyad
_USUAL_ERROR = 0.1  # from sampling, as a share of the standard error, where chains add their own


@dataclass(frozen=True)
class Regression:
    """The pseudo-likelihood of one network, for one purpose."""

    prepared: Prepared
    graph: Graph
    seed: int
    purpose: Purpose

    def first(self) -> Pseudolikelihood:
        """Solve it on the first sample."""
        start = self.prepared.start
        theta = start.theta[start.estimated]
        if start.swaps:  # each tie follows from the others
            nothing = Maximum(theta, Sums.empty(len(theta), 1), False, 0 * theta)
            return self._record(nothing, self._n_dyads)
        size = self._n_dyads if self._kinds or self._n_dyads <= 3 * _FIRST_SIZE else _FIRST_SIZE
        found = self._solved(size, theta, self.purpose.by_arc)
        record = self._record(found, size)
        if found.exists and self.graph.directed and self._is_dependent:
            record = record.changed(differs_by_arc=self._differs_by_arc(found, record))
        return self._planned(record, is_settled=True)

    def solved(self) -> Pseudolikelihood:
        """Do all the work in this thread."""
        found = self.first()
        while found.next_size:
            tasks = range(count_tasks(found, self.prepared.start))
            found = self.after_pass(found, reduce(Sums.plus, map(partial(self.part, found), tasks)))
        return found

    def part(self, last: Pseudolikelihood, task: int) -> Sums:
        """One task's share of the pass that follows `last`."""
        assert last.next_size
        theta, n_tasks = np.array(last.estimate), count_tasks(last, self.prepared.start)
        sample = self._sample(last.next_size, theta, self.purpose.by_arc)
        parts = list(sample.parts())
        own = parts[task * len(parts) // n_tasks : (task + 1) * len(parts) // n_tasks]
        return self._summed((part() for part in own), theta)

    def after_pass(self, last: Pseudolikelihood, sums: Sums) -> Pseudolikelihood:
        """Take the Newton step that the total of a pass gives."""
        assert last.next_size
        start, theta = self.prepared.start, np.array(last.estimate)
        sums = self._at_targets(sums, theta)
        scale, is_decay = start.scale[start.estimated], start.is_decay[start.estimated]
        step, past = 0 * theta, is_decay & False
        if exists := not degenerate_terms(sums.information).any():
            step, past = step_from(sums, theta, scale, is_decay)
        is_settled = exists and _is_last_step(step, sums, start)
        repeats = (last.repeats + 1) * (last.next_size == last.size)
        exists = exists and not past.any() and (is_settled or repeats < _MOST_REPEATS)
        record = self._record(Maximum(theta + step, sums, exists, past * theta), last.next_size)
        record = record.changed(
            passes=last.passes + 1, repeats=repeats, differs_by_arc=last.differs_by_arc
        )
        return self._planned(record, is_settled or not exists)

    @property
    def _n_dyads(self) -> int:
        return count_dyads(self.graph, self.prepared.rules)

    @property
    def _is_dependent(self) -> bool:
        return any(len(getattr(self.prepared.model, name)) for name in DEPENDENT_ROWS)

    @cached_property
    def _kinds(self) -> Kinds | None:
        model, _, rules, _ = self.prepared
        return kinds_of_dyads(self.graph, model, rules) if self.purpose.is_likelihood else None

    def _at_targets(self, sums: Sums, theta: np.ndarray) -> Sums:
        """A likelihood reads the ties only through their statistics, which targets can replace."""
        start = self.prepared.start
        if not start.has_targets:
            return sums
        gap = start.off_target[start.estimated]
        return sums._replace(
            log_likelihood=sums.log_likelihood - theta @ gap, score=sums.score - gap
        )

    def _at(self, theta: np.ndarray) -> tuple[Model, np.ndarray]:
        start = self.prepared.start
        return self.prepared.at(start.everywhere(theta, start.theta))

    def _sample(self, size: float, theta: np.ndarray, by_arc: bool) -> DyadSample:
        _, moves, rules, start = self.prepared
        model, sums_over = self._at(theta)[0], self.purpose.is_likelihood and start.unobserved > 0
        return DyadSample(self.graph, model, moves, rules, self.seed, size, by_arc, sums_over)

    def _summed(self, parts: Iterable[Dyads], theta: np.ndarray) -> Sums:
        natural, start = self._at(theta)[1], self.prepared.start
        return summed(parts, natural, start.estimated, len(self.graph.nodes), start.person_of)

    def _solved(self, size: float, theta: np.ndarray, by_arc: bool) -> Maximum:
        start = self.prepared.start
        kept: list[Dyads] = []

        def sums_at(theta: np.ndarray) -> Sums:
            sample = replace(self._sample(size, theta, by_arc), kinds=self._kinds)
            parts: Iterable[Dyads] = (part() for part in sample.parts())
            # Kinds may be too many to keep, and another decay makes other statistics.
            if not (self._kinds or len(start.curved)):
                parts = kept[:] = kept or list(parts)
            return self._at_targets(self._summed(parts, theta), theta)

        return maximise(
            sums_at, theta, start.scale[start.estimated], start.is_decay[start.estimated]
        )

    def _differs_by_arc(self, found: Maximum, record: Pseudolikelihood) -> list[bool]:
        """Solve the other form on the same dyads, so that most of the sample's error cancels."""
        size, by_arc = record.size, self.purpose.by_arc
        other, fit = self._solved(size, found.theta, not by_arc), as_fit(record)
        if other.exists and not record.is_complete:
            gaps = self._influences(found, size, by_arc) - self._influences(other, size, not by_arc)
            fit = replace(fit, sampling=gaps.T @ gaps)
        return list(map(bool, fit.differs_from(replace(fit, estimate=other.theta)) & other.exists))

    def _influences(self, found: Maximum, size: float, by_arc: bool) -> np.ndarray:
        """How far each dyad moves the estimate by being in the sample or not."""
        natural, estimated = self._at(found.theta)[1], self.prepared.start.estimated
        scores = [
            scores_of(dyads, natural, estimated) * np.sqrt(dyads.weight_variances)[:, None]
            for dyads in (part() for part in self._sample(size, found.theta, by_arc).parts())
        ]
        return np.concatenate(scores) @ inverse(found.sums.information)

    def _planned(self, record: Pseudolikelihood, is_settled: bool) -> Pseudolikelihood:
        """Say how large the next pass is, or else finish the record."""
        wanted = min(max(self._usual_size, record.size), self._n_dyads)
        if record.size >= wanted and record.exists and is_settled:
            wanted = min(self._size_for_precision(record), self._n_dyads)
        if record.size >= wanted:
            return self._finished(record) if is_settled else record.changed(next_size=record.size)
        # What one Newton step leaves undone grows with this ratio and with the samples' noise.
        noise = _noise(np.array(record.information), np.array(record.sampling))
        noise = np.maximum(noise * math.sqrt(record.size / wanted), 1)
        safe = (np.sqrt(self.prepared.start.events) / noise).min() / 12
        growth = float(np.clip(safe, _LEAST_GROWTH, _MOST_GROWTH))
        while wanted > 2 * growth * record.size:
            wanted /= growth
        return record.changed(next_size=wanted)

    @property
    def _cost(self) -> float:
        return self.prepared.start.cost * (1 + self.graph.directed)

    @property
    def _usual_size(self) -> float:
        n_arcs = self.prepared.start.n_arcs
        size = max(_WORK / self._cost, (1 + DRAWS_A_TIE) * n_arcs)
        if not self.purpose.takes_every_tie:
            size = min(_WORK_FOR_START / self._cost, _DYADS_AN_ARC * n_arcs)
        # Most pairs are of nodes with few ties, and cost less than those that a sample favours.
        return self._n_dyads if self._n_dyads <= 3 * size else size

    def _size_for_precision(self, record: Pseudolikelihood) -> float:
        tolerance, errors = self.purpose.tolerance, np.diag(record.sampling)
        if tolerance:
            excess = (
                errors / inverse(np.array(record.information)).diagonal()
            ).max() / tolerance**2
            return record.size * (1.3 * excess if excess > 1 else 1)
        if self.purpose.by_arc or not self.purpose.takes_every_tie:
            return record.size
        excess = (errors / as_fit(record).data_se ** 2).max() / _USUAL_ERROR**2
        share = self._sample(record.size, np.array(record.estimate), False).share_not_frozen()
        size = min(1.3 * excess * record.size, _MOST_WORK / self._cost / max(share, _LEAST_SHARE))
        return size if size > 2 * record.size else record.size

    def _record(self, found: Maximum, size: float) -> Pseudolikelihood:
        start, sums, exists = self.prepared.start, found.sums, found.exists
        mutual = self.purpose.by_arc and self.prepared.model.dyad_rows["mutual_only"].any()
        information = sums.information if exists else start.information
        bread, is_sampled = inverse(information), size < self._n_dyads
        is_exact = self.purpose.is_likelihood and exists and not (is_sampled or start.has_targets)
        last_rise = sums.score @ bread @ sums.score / 2
        return Pseudolikelihood(
            purpose=self.purpose,
            exists=exists,
            runs_off=(found.last_step * (not exists)).tolist(),
            size=size,
            dyads=self._n_dyads,
            estimate=(found.theta if exists else start.theta[start.estimated]).tolist(),
            information=information.tolist(),
            own=(sums.own if exists and (self._is_dependent or mutual) else information).tolist(),
            shared=(sums.shared * (exists and self._is_dependent)).tolist(),
            sampling=(bread @ sums.sampling @ bread * (exists and is_sampled)).tolist(),
            log_likelihood=sums.log_likelihood + last_rise if is_exact else None,
            pairs=self.prepared.moves.n_pairs - round(sums.unobserved),
        )

    def _finished(self, record: Pseudolikelihood) -> Pseudolikelihood:
        """Add what the model itself says of the score's variance."""
        if not (record.exists and self._is_dependent):
            return record
        start, theta = self.prepared.start, np.array(record.estimate)
        sample = self._sample(record.size, theta, self.purpose.by_arc)
        natural = self._at(theta)[1]
        bread = inverse(np.array(record.information))
        modelled = modelled_covariance(sample, start, natural, bread)
        return record.changed(
            isolates=rare_isolates(sample, natural, start.estimated, bread),
            modelled=None if modelled is None else modelled.tolist(),
        )


def count_tasks(last: Pseudolikelihood, start: Start) -> int:
    """The number of tasks in the pass that follows `last`."""
    return min(math.ceil(2 * (last.next_size or 0) * start.cost / _WORK_A_TASK), _MOST_TASKS)


def _is_last_step(step: np.ndarray, sums: Sums, start: Start) -> bool:
    """Whether what a step leaves undone is small beside the sample's error in each direction."""
    bread, length = inverse(sums.information), _root(sums.information) @ step
    noise = np.maximum(_noise(sums.information, bread @ sums.sampling @ bread), _LEAST_NOISE)
    # In standard errors, it grows with the shift in the log-odds of the ties concerned.
    undone = np.linalg.norm(length**2 / np.sqrt(start.events) / noise) / 2
    if len(start.curved):
        undone += np.linalg.norm(length / noise) / 4
    is_short = abs(step * start.scale[start.estimated]).max() < 0.3
    return bool(is_short and undone < 1 / 4)


def _root(information: np.ndarray) -> np.ndarray:
    """The matrix that takes a step to standard errors, in independent directions."""
    sizes = np.sqrt(information.diagonal())
    return np.linalg.cholesky(information / np.outer(sizes, sizes)).T * sizes


def _noise(information: np.ndarray, sampling: np.ndarray) -> np.ndarray:
    """An estimate's error from sampling the dyads, in standard errors, in each such direction."""
    root = _root(information)
    return np.sqrt((root @ sampling @ root.T).diagonal().clip(0))
