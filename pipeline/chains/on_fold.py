"""A chain that may change only one fold of the pairs."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ergm_kernels.graphs.folds import (
    FoldState,
    empty_fold,
    fill_fold,
    fold_of,
    restore_fold,
    state_of_fold,
)
from ergm_kernels.graphs.graph import Graph, movable_arcs
from ergm_kernels.rng import random_state
from ergm_kernels.sampling.chain import DONE, Chain, new_chain
from ergm_kernels.sampling.fold_moves import (
    Proposal,
    blocks_for_fold,
    fitted_proposal,
    fold_moves,
    likely_pairs,
)
from ergm_kernels.sampling.swap_survey import forced_arcs
from pipeline.chains.checkpoints import Checkpoint, Checkpoints
from pipeline.chains.pairing import Anchor, Pairing
from pipeline.chains.runner import Runner
from pipeline.chains.schedule import FoldChain, Stage
from pipeline.chains.trace import Trace
from pipeline.config.estimation import PaperSettings
from pipeline.preprocess.model.dyad_sample import DyadSample
from pipeline.preprocess.model.start import Prepared

_GAIN = 0.6
_TIES_ADDED = 10.0  # to each term's information
_LONGEST_STEP = 0.5  # in a typical tie's log-odds


@dataclass
class FoldRunner(Runner):
    """A runner whose checkpoints hold only its fold, and not the whole graph."""

    proposal: Proposal

    def checkpoint(self) -> dict[str, Any]:
        return {"fold": state_of_fold(self.graph), "proposal": self.proposal, "chain": self.chain}


@dataclass
class PairedRunner(FoldRunner):
    """A chain on a fold that estimates what all the folds together would give.

    Its Equilibrium Expectation moves θ after each draw, against the paired dz less the
    pseudo-likelihood's score over all ties.
    """

    kind = "paired"

    pairing: Pairing
    anchor: Anchor

    def sample(self, stage: Stage, draws: int) -> tuple[np.ndarray, int]:
        start, terms = self.prepared.start, self.chain.terms
        estimated, n_terms = start.estimated, len(terms)
        at_fixed_theta = stage.model_copy(update={"phase": "free"})
        origin = terms["theta"].copy()
        origin[estimated] = self.anchor.estimate - (start.is_decay * stage.theta)[estimated]
        rows, status = [np.empty((0, self.width))], DONE
        while len(rows) <= draws:
            row, status = super().sample(at_fixed_theta, 1)
            if status != DONE:
                break
            trace, paired_dz = Trace(row[0], n_terms), np.zeros(n_terms)
            gap = self.pairing.score_gap(self.graph, self.model, terms["theta"], origin, self.draws)
            paired_dz[estimated] = trace.dz[estimated] - gap
            rows.append(np.r_[row[0], paired_dz][None])
            if stage.phase == "equilibrium":
                excess = paired_dz[estimated] - self.anchor.score(trace.theta[estimated])
                terms["theta"][estimated] -= self._step(excess)
        return np.concatenate(rows), status

    def _step(self, excess: np.ndarray) -> np.ndarray:
        """A damped Newton step. A term that the fold says little about hardly moves."""
        scale = self.prepared.start.scale[self.prepared.start.estimated]
        information = self.anchor.information / np.outer(scale, scale)
        step = _GAIN * np.linalg.solve(
            information + _TIES_ADDED * np.eye(len(scale)), excess / scale
        )
        return step / scale / max(abs(step).max() / _LONGEST_STEP, 1)


def _rejecting_outside_fold(
    store: Checkpoints, whole: Prepared, seed: int, place: FoldChain, checkpoint: Checkpoint | None
) -> Runner:
    """A runner that proposes any pair: for swaps, and since missing ties are free in all folds."""
    model, moves, rules, start = whole
    graph = store.graph()
    fold, arcs = fold_of(len(graph.nodes), seed, *place), movable_arcs(graph)
    rules = rules._replace(
        restricted=True, colours=fold.colours, n_folds=fold.n_folds, fold=fold.number
    )
    probes = np.random.default_rng(0).permutation(arcs[fold.holds(arcs)])
    start = start.on_folds(place.n_folds)._replace(probes=probes)
    if start.given_degrees:
        start = start._replace(n_forced=forced_arcs(graph, model, moves, rules))
    prepared = Prepared(model, moves, rules, start)
    n_outside, chain = (
        len(arcs) - len(probes),
        new_chain(start.theta, random_state(seed, *place, 0)),
    )
    if checkpoint:
        graph, chain = (
            store.load(checkpoint, "graph", Graph),
            store.load(checkpoint, "chain", Chain),
        )
    return Runner(prepared, PaperSettings(), store.graph, graph, chain, n_outside=n_outside)


def runner_on_fold(
    store: Checkpoints,
    seed: int,
    place: FoldChain,
    theta: list[float] | None,
    checkpoint: Checkpoint | None = None,
    anchor: Anchor | None = None,
) -> Runner:
    """A runner at the checkpoint, or else at the observed network with moves that suit `theta`."""
    model, moves, rules, start = prepared = store.prepared(for_fold=True)
    if start.rejects_outside_fold:
        return _rejecting_outside_fold(store, prepared, seed, place, checkpoint)
    graph, start = store.graph(for_fold=True), start.on_folds(place.n_folds)
    fold = fold_of(len(graph.nodes), seed, *place)
    graph, arcs = empty_fold(graph, fold)
    blocks = blocks_for_fold(graph, moves, model)
    if checkpoint:
        graph = restore_fold(graph, store.load(checkpoint, "fold", FoldState))
        proposal = store.load(checkpoint, "proposal", Proposal)
        chain = store.load(checkpoint, "chain", Chain)
    else:
        at_theta, natural = prepared.at(theta or start.theta)
        likely = likely_pairs(graph, at_theta, rules, fold, natural, start.n_arcs)
        graph = fill_fold(graph, arcs)
        proposal = fitted_proposal(graph, moves, blocks, fold, likely, arcs)
        chain = new_chain(start.theta, random_state(seed, *place, 0))
    probes = np.random.default_rng(0).permutation(arcs)
    start = start._replace(probes=probes, n_arcs=max(start.n_arcs, len(arcs)))
    on_fold = Prepared(model, fold_moves(moves, blocks, fold, proposal), rules, start)

    def observed() -> Graph:
        return fill_fold(*empty_fold(store.graph(for_fold=True), fold))

    parts = on_fold, PaperSettings(), observed, graph, chain, proposal
    if anchor is None:
        return FoldRunner(*parts)
    dyads = DyadSample(store.neighbours(), model, on_fold.moves, rules, seed, 0, by_arc=False)
    return PairedRunner(*parts, Pairing(dyads, fold, arcs, start.estimated), anchor)
