"""How well models predict ties that they are not shown."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ergm_kernels.graphs.constraints import EDGES, Constraints
from ergm_kernels.graphs.free_pairs import keys_of, pairs_of
from pipeline.chains.checkpoints import Checkpoints
from pipeline.chains.schedule import FoldChain
from pipeline.cluster.work import Once
from pipeline.preprocess.model.start import Start
from pipeline.reduce.folds.sizes import default_folds
from pipeline.workflows.criteria.node_sums import NodeSums
from pipeline.workflows.gof.prediction import predict, ranked

_FOLDS_HIDDEN = 16


def hidden_folds(start: Start) -> list[tuple[FoldChain, int, int]]:
    """The folds and their seeds, which are the same for every model of one network."""
    n_folds = max(default_folds(start), _FOLDS_HIDDEN)
    return [(FoldChain(n_folds, k), 0, k) for k in range(_FOLDS_HIDDEN)]


def predictions(store: Checkpoints, theta: np.ndarray, start: Start) -> list[Once]:
    if store.shared("rules", Constraints, mapped=True).fixed not in (0, EDGES):
        return []  # the nodes' own effects are not estimated, and other terms would stand for them
    return [
        Once(f"predict{k}", partial(predict, store, theta, *fold))
        for k, fold in enumerate(hidden_folds(start), 1)
    ]


def pooled_auc(folds: Sequence[dict[str, Any]]) -> dict[str, Any] | None:
    scored = [fold for fold in folds if fold["auc"] is not None]
    if not scored:
        return None
    ties, by_fold = ([fold[key] for fold in scored] for key in ("ties", "auc"))
    return {
        "auc": float(np.average(by_fold, weights=ties)),
        "by_fold": list(map(float, by_fold)),
        "folds": scored[0]["folds"],
        "ties": sum(ties),
    }


def auc_difference(
    fits: Sequence[tuple[Checkpoints, np.ndarray]], n_nodes: int
) -> tuple[float, float, float]:
    """Give the held-out AUCs of two fits of one network, and the error of their difference.

    An AUC is nearly a sum over pairs, each of which adds its placement among those of the other
    kind (DeLong, DeLong and Clarke-Pearson 1988). Pairs that share a node may be dependent.
    """
    folds = hidden_folds(start := fits[0][0].shared("start", Start, mapped=True))
    (first, *of_first), (second, *of_second) = (_parts_of_auc(*fit, folds) for fit in fits)
    pairs = np.sort(np.r_[of_first[0], of_second[0]], axis=1)
    dyads, places = np.unique(keys_of(pairs), return_inverse=True)
    sums = NodeSums(n_nodes, 1, start.person_of)
    sums.add(pairs_of(dyads), np.bincount(places, np.r_[-of_first[1], of_second[1]])[:, None])
    return first, second, float(np.sqrt(sums.variance[0]))


def _parts_of_auc(
    store: Checkpoints, theta: np.ndarray, folds: Sequence[tuple[FoldChain, int, int]]
) -> tuple[float, np.ndarray, np.ndarray]:
    """Give the AUC, the pairs behind it, and by how much each of them moves it."""
    scored = [one for fold in folds if (one := ranked(store, theta, *fold)).auc is not None]
    of_ties = np.concatenate([one.above for one in scored])
    of_others = [(one.below - one.below.mean()) * len(one.ties) / len(one.others) for one in scored]
    pairs = np.concatenate([*(one.ties for one in scored), *(one.others for one in scored)])
    parts = np.concatenate([of_ties - of_ties.mean(), *of_others]) / len(of_ties)
    return float(of_ties.mean()), pairs, parts
