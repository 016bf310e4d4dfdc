"""The composite likelihood information criterion (Varin and Vidoni 2005).

It is −2 times the log pseudo-likelihood at its maximum, plus twice the trace of J H⁻¹, for the
information H and the score's variance J. For independent dyads that trace is the number of terms.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np

from ergm_kernels.graphs.graph import Graph
from pipeline.chains.checkpoints import Checkpoints
from pipeline.cluster.work import Once
from pipeline.preprocess.model.dyad_sample import Dyads, DyadSample
from pipeline.preprocess.model.dyad_scores import Sums, log_chances_of, summed
from pipeline.preprocess.model.start import Start
from pipeline.reduce.pseudolikelihood.errors import as_fit
from pipeline.reduce.pseudolikelihood.passes import Regression
from pipeline.reduce.records import Pseudolikelihood, Purpose

_LEAST_DYADS = 5_000_000  # beyond them, a weighted sample stands for all
_DYADS_A_TASK, _MOST_TASKS = 2_000_000, 64


@dataclass(frozen=True)
class Pseudo:
    """A fitted model's pseudo-likelihood: over arcs after `mple`, and otherwise over dyads."""

    store: Checkpoints
    by_arc: bool
    stored: Pseudolikelihood | None  # the run's own, which may have served only as a start

    @staticmethod
    def of(
        store: Checkpoints, result: Mapping[str, Any], stored: Pseudolikelihood | None
    ) -> "Pseudo":
        return Pseudo(store, result["method"] == "mple" and result["network"]["directed"], stored)

    @property
    def start(self) -> Start:
        return self.store.shared("start", Start, mapped=True)

    def maximum(self) -> Pseudolikelihood:
        found, graph = self.stored, self._graph()
        # One that was solved by kind may have more dyads than could be gone through.
        found = None if found and found.purpose.is_likelihood else found
        is_finished = found and found.has_every_tie and not found.next_size
        if found and is_finished and (found.purpose.by_arc == self.by_arc or not graph.directed):
            return found
        purpose = Purpose(by_arc=self.by_arc, takes_every_tie=True)
        return Regression(self.store.prepared(for_fold=True), graph, 1, purpose).solved()

    def sample(self, found: Pseudolikelihood) -> tuple[DyadSample, np.ndarray]:
        """Give the dyads, and the parameters at the maximum as the kernels take them."""
        _, moves, rules, start = prepared = self.store.prepared(for_fold=True)
        theta = start.everywhere(np.array(found.estimate), start.theta)
        (model, natural), size = prepared.at(theta), max(found.size, _LEAST_DYADS)
        return DyadSample(self._graph(), model, moves, rules, 0, size, self.by_arc), natural

    def _graph(self) -> Graph:
        return self.store.shared("graph", Graph, mapped=True)


def clic(pseudo: Pseudo, execute: Callable[[Sequence[Once]], object]) -> dict[str, Any]:
    """Give the criterion's `value`, `mc_se`, `penalty` and `over`, or else a `reason`."""
    nothing = dict.fromkeys(("value", "mc_se", "penalty", "over", "reason"))
    if pseudo.start.swaps:
        return nothing | {"reason": "Under constraints.fixed there is no pseudo-likelihood."}
    if pseudo.start.unobserved:
        return nothing | {"reason": "The pseudo-likelihood cannot allow for missing ties."}
    execute([maximum := Once("pseudolikelihood", pseudo.maximum)])
    found: Pseudolikelihood = maximum.result
    if not found.exists:
        return nothing | {"reason": "The pseudo-likelihood has no finite maximum."}
    count = min(math.ceil(max(found.size, 1) / _DYADS_A_TASK), _MOST_TASKS)
    parts = [Once(f"clic{k + 1}", partial(_part, pseudo, found, k, count)) for k in range(count)]
    execute(parts)
    sums = reduce(Sums.plus, (part.result[0] for part in parts))
    # Also for a model of independent dyads, which else would pay less than its rivals for a term.
    found = found.changed(own=sums.own.tolist(), shared=sums.shared.tolist())
    penalty = float(np.trace(np.array(found.information) @ as_fit(found).data_covariance))
    return nothing | {
        "value": 2 * (penalty - float(sums.log_likelihood)),
        "mc_se": 2 * math.sqrt(sum(part.result[1] for part in parts)),
        "penalty": penalty,
        "over": "arcs" if pseudo.by_arc else "dyads",
    }


def _part(pseudo: Pseudo, found: Pseudolikelihood, task: int, count: int) -> tuple[Sums, float]:
    """Give one task's sums, and a bound on the sampling variance of their log-likelihood."""
    (sample, natural), variances = pseudo.sample(found), []

    def evaluated(part: Callable[[], Dyads]) -> Dyads:
        dyads = part()
        if not sample.is_complete:
            states = np.concatenate([~dyads.observed.any(1, keepdims=True), dyads.observed], 1)
            logs = log_chances_of(dyads, natural).sum(axis=(0, 1), where=states)
            variances.append(dyads.weight_variances @ logs**2)
        return dyads

    own = map(evaluated, list(sample.parts())[task::count])
    start, n_nodes = pseudo.start, len(sample.graph.nodes)
    return summed(own, natural, start.estimated, n_nodes, start.person_of), sum(variances)
