"""How well a model predicts a fold's ties from the rest of the network."""

from typing import Any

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


def predict(
    store: Checkpoints, theta: np.ndarray, place: FoldChain, fold_seed: int, seed: int
) -> dict[str, Any]:
    """Hide the fold's ties, and rank its pairs by their log-odds given what is left."""
    from scipy.stats import rankdata  # slow to import

    _, moves, rules, start = prepared = store.prepared(for_fold=True)
    (model, theta), graph = prepared.at(theta), store.graph(for_fold=True)
    fold = fold_of(len(graph.nodes), fold_seed, *place)
    graph, hidden = empty_fold(graph, fold)
    evenly = uniform_moves(graph, rules, moves, fold)
    drawn = draw_pairs(graph, evenly, random_state(seed), _PAIRS_DRAWN)
    drawn = drawn[inspect_pairs(graph, rules, drawn)[1]]
    of_ties, of_drawn = (log_odds(graph, model, theta, p)[0] for p in (hidden, drawn))
    is_tie = inspect_pairs(fill_fold(graph, hidden), rules, drawn)[0] & OUT > 0
    ranks = rankdata(np.r_[of_ties, of_drawn[~is_tie]].round(9))[: len(hidden)]
    others = int((~is_tie).sum())
    return {
        "folds": fold.n_folds,
        "ties": len(hidden),
        "auc": (ranks.mean() - (len(ranks) + 1) / 2) / others if len(ranks) and others else None,
        "density": start.n_arcs / moves.n_pairs,
    }
