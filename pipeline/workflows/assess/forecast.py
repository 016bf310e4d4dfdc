"""A held-out wave as the subject of `gof`, and how well its simulations foresee each pair."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import expit

from ergm_kernels.counting.changes import change_statistics
from ergm_kernels.counting.workspace import new_workspace
from ergm_kernels.graphs.constraints import Constraints, are_unobserved, inspect_pairs
from ergm_kernels.graphs.free_pairs import keys_of, pairs_of
from ergm_kernels.graphs.graph import OUT
from pipeline.chains.checkpoints import Checkpoints
from pipeline.chains.runner import Runner
from pipeline.preprocess.model.problem import Ties
from pipeline.workflows.gof.prediction import share_lower
from pipeline.workflows.gof.tasks import Arcs, Found, Subject

_SCORED, _DRAWN = 500, 20_000  # pairs of each fate; and draws, to find those that stay untied
_RANKINGS = {
    "formation": "a tie that formed above a pair that stayed untied",
    "persistence": "a tie that persisted above one that dissolved",
}


@dataclass(frozen=True)
class LastWave(Subject):
    """Its store has the ties of the last wave alone, and only those may change."""

    own: np.ndarray  # marks that wave's nodes
    theta: np.ndarray  # as the kernels take it
    pairs: np.ndarray  # a sample of the free ones
    fates: np.ndarray  # of those: 2 if it was tied before, plus 1 if it is now

    @classmethod
    def within(
        cls, whole: Subject, store: Checkpoints, observed: list[float], theta: np.ndarray
    ) -> "LastWave":
        own = whole.network_of == whole.network_of.max()
        pairs, fates = _sample_by_fate(store, np.flatnonzero(own), whole.seed)
        keys = {"store": store, "observed": observed, "fold": None, "network_of": own[:0]}
        return cls(**vars(whole) | keys, own=own, theta=theta, pairs=pairs, fates=fates)

    def summarise_chain(self, name: str, runner: Runner) -> Found:
        """Add each pair's chance given the rest, whose mean is quieter than a count of its ties."""
        graph, rules = runner.graph, runner.prepared.rules
        ties, allowed = inspect_pairs(graph, rules, self.pairs)
        work = new_workspace(self.nodes, len(self.theta))
        chances = expit(change_statistics(graph, runner.model, work, self.pairs) @ self.theta)
        chances = np.where(allowed & (not rules.fixed), chances, ties & OUT)
        return super().summarise_chain(name, runner) | {"chances": [*map(_short, chances)]}

    def aucs(self, networks: Sequence[Found]) -> dict[str, float]:
        """How often a pair that is tied ranks above one that is not, among those of one past."""
        chances, found = np.sum([one["chances"] for one in networks], axis=0), {}
        for before, name in zip((0, 2), _RANKINGS, strict=True):
            if networks and {before, before + 1} <= set(self.fates):
                tied, untied = (chances[self.fates == before + now] for now in (1, 0))
                found[name] = float(share_lower(tied, untied).mean())
        return found

    def of_structure(self, arcs: Arcs, name: str) -> Found:
        numbers = np.cumsum(self.own, dtype=np.int32) - 1
        n_first_mode = int(self.own[: self.n_first_mode].sum())
        alone = replace(self, nodes=int(self.own.sum()), n_first_mode=n_first_mode)
        return Subject.of_structure(alone, lambda: numbers[arcs()], name)


def forecast_note(aucs: Mapping[str, Any]) -> list[str]:
    shares = [f"{_RANKINGS[name]} {auc:.0%} of the time" for name, auc in aucs.items()]
    return [f"The model ranks {', and '.join(shares)} (the AUC; chance is 50%)."] * bool(shares)


def _short(chance: float) -> float:
    return float(f"{chance:.3g}")


def _sample_by_fate(
    store: Checkpoints, nodes: np.ndarray, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    ties, rules = store.shared("ties", Ties), store.shared("rules", Constraints)
    rng = np.random.default_rng(seed)
    pairs = np.r_[ties.arcs, pairs_of(ties.earlier), rng.choice(nodes, (_DRAWN, 2))]
    pairs = pairs_of(np.unique(keys_of(pairs if ties.directed else np.sort(pairs, axis=1))))
    (i, j), is_seen = pairs.T, ~are_unobserved(store.graph(), rules, pairs)
    is_free = ties.free.holds(pairs, ties.roles) & (ties.waves[i] == ties.waves[j])
    pairs = rng.permutation(pairs[is_seen & is_free & ((i != j) | rules.loops)])
    fates = 2 * np.isin(keys_of(pairs), ties.earlier) + np.isin(keys_of(pairs), keys_of(ties.arcs))
    kept = np.concatenate([np.flatnonzero(fates == fate)[:_SCORED] for fate in range(4)])
    return pairs[kept], fates[kept]
