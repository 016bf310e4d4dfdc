"""The sampler's CPU time for a proposal, beside that of another clone on the same models.

The two take turns at short stretches of one chain each, so that both meet the same machine.
"""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # as a script, this file imports only what any release has
    from benchmarks.measure import Row

_TURNS, _DRAWS = 31, 50
_PAIRS = 5  # of processes, since now and then one is a tenth slower throughout


def beside_clone(clone: Path, models: Sequence[Path]) -> Iterator["Row"]:
    from benchmarks.measure import ROOT, Row

    for model in models:
        turns: list[list[float]] = []
        for _ in range(_PAIRS):
            with ExitStack() as stack:
                chains = [stack.enter_context(_started(root, model)) for root in (ROOT, clone)]
                turns += [list(map(_turn, chains)) for _ in range(_TURNS)][1:]
        ratio = statistics.median(ours / theirs for ours, theirs in turns)
        theirs = statistics.median(theirs for _, theirs in turns)
        yield Row(f"{model.parent.name}/{model.stem}: a proposal", ratio * theirs, theirs, "ns")


def _started(root: Path, model: Path) -> "subprocess.Popen[str]":
    command, pipe = [sys.executable, "-P", __file__, str(model)], subprocess.PIPE
    environment = os.environ | {"PYTHONPATH": str(root)}
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=environment)


def _turn(chain: "subprocess.Popen[str]") -> float:
    assert chain.stdin
    assert chain.stdout
    print(file=chain.stdin, flush=True)
    if not (line := chain.stdout.readline()):
        raise SystemExit(chain.wait())
    return float(line)


def _serve(model: Path) -> None:
    """For each line of input, sample a stretch and print the nanoseconds of a proposal."""
    from pipeline.chains.runner import Runner
    from pipeline.chains.schedule import Stage
    from pipeline.config.load import load_config
    from pipeline.preprocess.graph import preparation_task

    config = load_config(model)
    found = preparation_task(config).compute(scheduler="sync")
    ties = found.problem.ties
    runner = Runner.fresh(found.prepared, config.estimation.paper, ties.graph, 1, 0)
    names = list(Stage.model_fields)[2:4]  # the proposals in an update, and the updates in a draw
    sizes, horizon = dict(zip(names, (100, 20), strict=True)), 20_000.0 + 10 * len(ties.arcs)
    stage = Stage.model_validate(
        {"phase": "equilibrium", "draws": _TURNS * _DRAWS, "horizon": horizon, **sizes}
    )
    for _ in sys.stdin:
        began = time.process_time_ns()
        rows, divergence = runner.advance([stage], _DRAWS)
        if divergence:
            raise SystemExit(f"{model} is too unstable to time: {divergence.what}.")
        print((time.process_time_ns() - began) / (len(rows) * stage.interval), flush=True)


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))
