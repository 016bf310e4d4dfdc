"""A chain for a network with missing ties (Handcock and Gile 2010).

Beside it runs a second chain, at the same θ, which may change only the unobserved pairs. The
first one's dz is measured from the second one's network, and so its mean is the score.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ergm_kernels.graphs.graph import Graph
from ergm_kernels.rng import random_state
from ergm_kernels.sampling.chain import DONE, Chain, new_chain
from pipeline.chains.checkpoints import Checkpoint, Checkpoints
from pipeline.chains.runner import Runner
from pipeline.chains.schedule import Stage


@dataclass
class ImputingRunner(Runner):
    kind = "imputing"

    imputing: Runner

    def checkpoint(self) -> dict[str, Any]:
        own = self.imputing.checkpoint()
        return super().checkpoint() | {f"imputing_{name}": own[name] for name in own}

    def take_own_stream(self, seed: int, chain: int, name: str) -> None:
        super().take_own_stream(seed, chain, name)
        self.imputing.take_own_stream(seed, chain, f"imputing for {name}")

    def begin(self, stage: Stage) -> None:
        self.chain.terms["dz"] += self.imputing.chain.terms["dz"]
        super().begin(stage)
        self.imputing.begin(_left_free(stage))
        self.chain.terms["dz"] -= self.imputing.chain.terms["dz"]

    def sample(self, stage: Stage, draws: int) -> tuple[np.ndarray, int]:
        own, other, free = self.chain.terms, self.imputing.chain.terms, _left_free(stage)
        rows, status = [np.empty((0, self.width))], DONE
        while len(rows) <= draws and status == DONE:
            other["theta"], before = own["centre"], other["dz"].copy()
            imputed, status = self.imputing.sample(free, 1)
            if status == DONE:
                for key in ("dz", "dz_before"):
                    own[key] -= other["dz"] - before
                row, status = super().sample(stage, 1)
                rows.append(np.hstack([row, imputed[: len(row)]]))
        return np.concatenate(rows), status


def with_imputation(runner: Runner, store: Checkpoints, checkpoint: Checkpoint | None) -> Runner:
    """Give a runner a second chain, if any tie is missing."""
    prepared = runner.prepared
    if not prepared.start.unobserved:
        return runner
    if checkpoint:
        graph = store.load(checkpoint, "imputing_graph", Graph)
        chain = store.load(checkpoint, "imputing_chain", Chain)
    else:
        stream = random_state(*map(int, runner.chain.rng.view(np.uint32)))
        graph, chain = runner.observed(), new_chain(prepared.start.theta, stream)
    rules = prepared.rules._replace(restricted=True, colours=np.zeros(0, np.int32))
    imputing = Runner(prepared._replace(rules=rules), runner.paper, runner.observed, graph, chain)
    parts = (prepared, runner.paper, runner.observed, runner.graph, runner.chain)
    return ImputingRunner(*parts, imputing, n_outside=runner.n_outside)


def _left_free(stage: Stage) -> Stage:
    return stage.model_copy(update={"phase": "free", "tapered": False, "max_deviation": None})
