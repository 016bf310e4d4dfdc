"""How well a model predicts a fold's ties from the rest of the network."""

from typing import Any, NamedTuple

import numpy as np

from ergm_kernels.counting.changes import log_odds
from ergm_kernels.graphs.constraints import inspect_pairs
from ergm_kernels.graphs.folds import empty_fold, fill_fold, fold_of
from ergm_kernels.graphs.graph import OUT
from ergm_kernels.rng import random_state
from ergm_kernels.sampling.fold_moves import uniform_moves
from ergm_kernels.sampling.moves import draw_pairs
from pipeline.chains.checkpoints import Checkpoints
from pipeline.chains.schedule import FoldChain

_PAIRS_DRAWN = 50_000


class Ranked(NamedTuple):
    """A fold's hidden ties and a sample of its other pairs, in the order of a model's log-odds."""

    ties: np.ndarray
    others: np.ndarray
    above: np.ndarray  # by tie, the share of the others that it ranks above
    below: np.ndarray  # by other pair, the share of the ties that it ranks below
    density: float

    @property
    def auc(self) -> float | None:
        return float(self.above.mean()) if len(self.ties) and len(self.others) else None


def predict(
    store: Checkpoints, theta: np.ndarray, place: FoldChain, fold_seed: int, seed: int
) -> dict[str, Any]:
    found = ranked(store, theta, place, fold_seed, seed)
    ties, auc = len(found.ties), found.auc
    return {"folds": place.n_folds, "ties": ties, "auc": auc, "density": found.density}


def ranked(
    store: Checkpoints, theta: np.ndarray, place: FoldChain, fold_seed: int, seed: int
) -> Ranked:
    """Hide the fold's ties, and rank its pairs by their log-odds given what is left."""
    _, moves, rules, start = prepared = store.prepared(for_fold=True)
    (model, theta), graph = prepared.at(theta), store.graph(for_fold=True)
    fold = fold_of(len(graph.nodes), fold_seed, *place)
    graph, hidden = empty_fold(graph, fold)
    evenly = uniform_moves(graph, rules, moves, fold)
    drawn = draw_pairs(graph, evenly, random_state(seed), _PAIRS_DRAWN)
    drawn = drawn[inspect_pairs(graph, rules, drawn)[1]]
    of_ties, of_drawn = (log_odds(graph, model, theta, p)[0] for p in (hidden, drawn))
    is_tie = inspect_pairs(fill_fold(graph, hidden), rules, drawn)[0] & OUT > 0
    of_ties, of_others = of_ties.round(9), of_drawn[~is_tie].round(9)
    above, below = share_lower(of_ties, of_others), 1 - share_lower(of_others, of_ties)
    return Ranked(hidden, drawn[~is_tie], above, below, start.n_arcs / moves.n_pairs)


def share_lower(values: np.ndarray, others: np.ndarray) -> np.ndarray:
    """For each value, give the share of the others that are lower. An equal one counts half."""
    others = np.sort(others)
    places = np.searchsorted(others, values) + np.searchsorted(others, values, "right")
    return places / max(2 * len(others), 1)
