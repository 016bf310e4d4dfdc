"""What the planner looks at, and what it answers."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from pipeline.chains.schedule import Schedule, chain_name
from pipeline.chains.trace import Trace
from pipeline.config.estimation import EstimationSettings
from pipeline.matrices import inverse
from pipeline.preprocess.model.start import Start
from pipeline.reduce.batch_means import covariance
from pipeline.reduce.pooling import Pooled
from pipeline.reduce.records import Pseudolikelihood, Purpose
from pipeline.words import listing

Verdict = Literal["converged", "tapered", "composite", "mple", "equilibrium", "not_converged"]
SeMethod = Literal["fisher", "tapered", "response", "sandwich", "upper_bound", "pseudolikelihood"]
_MOST_DEPENDENCE = 4
_APART = 3.0  # standard errors


@dataclass(frozen=True)
class Draws:
    labels: list[str]
    start: Start
    settings: EstimationSettings
    schedule: Schedule
    chains: Mapping[int, np.ndarray]  # the rows so far of each chain that is still in
    side_runs: Mapping[str, np.ndarray]  # the own rows of each side run, and each chain on a fold
    lost_side_runs: Mapping[str, str] = field(default_factory=dict)  # why, by name
    most_diverged: bool = False  # of the chains, so that the rest prove nothing
    pseudolikelihood: Pseudolikelihood | None = None
    n_folds: int = 1  # above 1, each chain has a fold of its own
    paired: bool = False

    def on_folds(self, n_folds: int, used: int) -> "Draws":
        """The draws of the chains on folds, in place of those on the whole network."""
        nothing, folds = np.empty((0, self.width)), self.schedule.folds.get(n_folds)
        chains = {k: self.side_runs.get(chain_name(k, n_folds), nothing) for k in range(used)}
        schedule = Schedule(stages=folds.stages, state=folds.state) if folds else Schedule()
        start = self.start.on_folds(n_folds)
        own = Draws(self.labels, start, self.settings, schedule, chains, {}, n_folds=n_folds)
        return replace(own, paired=bool(folds and folds.paired))

    def behind(self, fit: "Fit") -> "Draws":
        """The draws of just those chains that gave a fit."""
        if fit.n_folds == 1:
            return self
        if fit.n_folds is None or fit.window is None:
            return replace(self, schedule=Schedule(), chains={})
        return replace(self.on_folds(fit.n_folds, len(fit.window.chains)), start=self.start)

    @property
    def width(self) -> int:
        if self.paired:
            return Trace.width(len(self.labels), "paired")
        return Trace.width(len(self.labels), "imputing" if self.start.unobserved else "plain")

    @property
    def n_estimated(self) -> int:
        return int(self.start.estimated.sum())

    def trace(self, rows: np.ndarray) -> Trace:
        return Trace(rows, len(self.labels))

    def named(self, which: np.ndarray) -> str:
        """The estimated terms that a mask picks, as words."""
        return listing(np.array(self.labels)[self.start.estimated][which])

    def everywhere(self, values: np.ndarray, fixed: np.ndarray | float) -> list[float]:
        """Values of the estimated terms, spread over all terms."""
        return self.start.everywhere(values, fixed).tolist()

    def window(self, stage: int, skip: float, earlier: int = 0) -> "Window":
        """A stage's draws after its first share `skip`, from the chains that are far into it.

        So many `earlier` stages count as part of it.
        """
        first = self.schedule.first_draw(stage - earlier)
        planned = self.schedule.first_draw(stage + 1) - first
        done = {chain: min(len(rows) - first, planned) for chain, rows in self.chains.items()}
        furthest = max(done.values(), default=0)
        chains = [chain for chain, draws in done.items() if draws > 0 and 2 * draws >= furthest]
        length = min((done[chain] for chain in chains), default=0)
        draws = range(first + int(skip * length), first + length)
        rows = np.array([self.chains[chain][draws.start : draws.stop] for chain in chains])
        trace = self.trace(rows.reshape(len(chains), len(draws), self.width))
        return Window(stage, chains, draws, trace, self.start.estimated, self.n_folds > 1)


@dataclass(frozen=True)
class Window:
    """The draws that an estimate is made from."""

    stage: int
    chains: list[int]
    draws: range
    trace: Trace
    estimated: np.ndarray
    on_folds: bool = False
    paired_t_ratio: np.ndarray | None = None  # that of all folds, where only some have a chain
    weights: np.ndarray | None = None  # by chain and draw, if some were made at another θ; mean 1

    @cached_property
    def aligned(self) -> Trace:
        """Move each fold's draws to the mean of the folds' levels, since only that mean counts."""
        rows = self.trace.rows
        if not self.on_folds:
            return self.trace
        return self.trace.with_rows(
            rows - rows.mean(axis=1, keepdims=True) + rows.mean(axis=(0, 1))
        )

    @property
    def theta(self) -> np.ndarray:
        return self.trace.theta[..., self.estimated]

    @property
    def dz(self) -> np.ndarray:
        return self.aligned.dz[..., self.estimated]

    @property
    def mean_dz(self) -> np.ndarray:
        weights = 1.0 if self.weights is None else self.weights[..., None]
        return (weights * self.dz).mean(axis=(0, 1))

    @property
    def weighted_dz(self) -> np.ndarray:
        """Values whose plain mean is `mean_dz`, and has its Monte Carlo error."""
        if self.weights is None:
            return self.dz
        return self.mean_dz + self.weights[..., None] * (self.dz - self.mean_dz)

    @property
    def t_ratio(self) -> np.ndarray:
        if self.paired_t_ratio is not None:
            return self.paired_t_ratio
        spread = np.sqrt(covariance(self.dz, self.weights).diagonal())
        unknown = np.full(len(spread), np.nan)
        return np.divide(self.mean_dz, spread, out=unknown, where=spread > 0)

    @property
    def observed_left(self) -> np.ndarray:
        """Each chain's share of the observed arcs, near the window's end."""
        left = self.trace.extra("observed_left")
        return left[:, -max(left.shape[1] // 8, 1) :].mean(axis=1)

    def only(self, kept: np.ndarray) -> "Window":
        chains = np.array(self.chains)[kept].tolist()
        return replace(self, chains=chains, trace=self.trace.with_rows(self.trace.rows[kept]))


@dataclass(frozen=True)
class Fit:
    """The estimates so far. Vectors run over the estimated terms."""

    estimate: np.ndarray
    data_covariance: np.ndarray  # what comes of seeing one network, whatever the chains do
    se_method: SeMethod
    verdict: Verdict = "not_converged"
    reasons: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    # The next three are None before any chain has run far enough.
    window: Window | None = None
    draws: np.ndarray | None = None  # an estimate from each draw of the window
    pooled: Pooled | None = None
    stuck_chains: tuple[int, ...] = ()
    published_se: np.ndarray | None = None
    n_folds: int | None = 1  # None for the pseudo-likelihood
    sampling: np.ndarray | None = None  # the covariance from sampling the untied dyads
    between_folds: np.ndarray | None = None  # that from giving only some folds a paired chain
    fold_estimates: np.ndarray | None = None  # (folds used, terms)
    # The variances without the dependence between folds, or between the pseudo-likelihood's pairs.
    own_variance: np.ndarray | None = None
    by_folds: tuple["Fit", ...] = ()  # the pseudo-likelihood, any unsettled attempt, and this fit
    moving: np.ndarray | None = None  # the terms on which those differ
    differs_by_arc: np.ndarray | None = None  # those on which `mple` and the folds' limit do
    is_final: bool = True

    @staticmethod
    def at_start(start: Start) -> "Fit":
        return Fit(start.theta[start.estimated], inverse(start.information), "pseudolikelihood")

    @property
    def computing(self) -> dict[str, np.ndarray]:
        """The covariances that the computing adds to the data's, by their source."""
        parts = {"pairs": self.sampling, "folds": self.between_folds}
        parts["chains"] = self.pooled.covariance if self.pooled else None
        return {name: part for name, part in parts.items() if part is not None}

    @property
    def monte_carlo(self) -> np.ndarray:
        return sum(self.computing.values(), np.zeros_like(self.data_covariance))

    @property
    def covariance(self) -> np.ndarray:
        """The estimate's covariance. The data's part enters once: all chains saw one network."""
        return self.data_covariance + self.monte_carlo

    @property
    def data_se(self) -> np.ndarray:
        return np.sqrt(self.data_covariance.diagonal())

    @property
    def comparison_variance(self) -> np.ndarray:
        """The variances by which to compare this with a fit on another number of folds.

        Most of what the sandwich adds on a real network is due to its hubs, and moves both alike.
        """
        variance = self.data_covariance.diagonal()
        if self.own_variance is not None:
            variance = np.minimum(variance, _MOST_DEPENDENCE * self.own_variance)
        return variance + self.monte_carlo.diagonal()

    def differs_from(self, other: "Fit", errors: float = _APART) -> np.ndarray:
        """The terms that differ beyond the errors of the vaguer fit, as both have the same data."""
        variance = np.maximum(self.comparison_variance, other.comparison_variance)
        return abs(self.estimate - other.estimate) > errors * np.sqrt(variance)

    def judged(self, verdict: Verdict, *reasons: str) -> "Fit":
        return replace(self, verdict=verdict, reasons=reasons)

    def given_up(self, opening: str) -> str:
        """A sentence on an attempt, whose fault no reader will take for that of the final fit."""
        faults = (f" (in that attempt, {r[0].lower()}{r[1:].rstrip('.')})" for r in self.reasons)
        return f"{opening}{next(faults, '')}."

    def unfinished(self, why: str) -> "Fit":
        """Mark a fit as that of a run which has not ended. If it has settled, it still stands."""
        fit = replace(self, is_final=False)
        if self.verdict == "not_converged":
            return fit.judged("not_converged", why, *self.reasons)
        return fit.judged(self.verdict, *self.reasons, f"{why} This is the best fit so far.")


@dataclass(frozen=True)
class Decision:
    fit: Fit
    schedule: Schedule | None = None  # what to run next; None when the fit is final
    needs_pseudolikelihood: Purpose | None = None  # before anything more can be decided
    # For the time left: the draws that each chain will probably need after `schedule`.
    further_draws: float | None = None
