"""Simulate a million nodes, fit them with the defaults, and compare with the truth."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import tomli_w

from benchmarks.measure import Row, Watched, result_in, run_pipeline

TERMS = ["Arc", "Reciprocity", "AltInStars", "AltOutStars", "AltKTrianglesT", "Matching(group)"]
_SMALL, _LARGE = 3000, 1_000_000


def true_theta(n_nodes: int) -> list[float]:
    """The parameters, shifted with the size so that a node's ties stay the same."""
    shift = math.log(n_nodes / 1000)
    return [-4 - shift, 2.5, -1, -0.7, 0.8, 2.5 + shift]


def on_folds(folder: Path) -> Iterator[Row]:
    """Fit three networks with chains on a sixteenth of their folds."""
    for seed in (1, 2, 3):
        yield from verified(folder, seed, "estimation.folds=256", "estimation.folds_used=16")


def verified(folder: Path, seed: int = 1, *changes: str) -> Iterator[Row]:
    small, _ = _fit(folder / str(_SMALL), _SMALL, 1)
    large, run = _fit(folder / f"{_LARGE}-{seed}", _LARGE, seed, *changes)
    yield Row(
        f"{large['network']['edges']:,} arcs: {large['verdict']}", run.seconds / 60, unit="min"
    )
    yield Row("memory of the whole run", run.most_memory / 1e9, unit="GB")
    for ours, theirs, true in zip(
        large["estimates"], small["estimates"], true_theta(_LARGE), strict=True
    ):
        term = ours["term"]
        yield Row(f"{term}: estimate, and truth", ours["estimate"], true)
        yield Row(f"{term}: error in standard errors", (ours["estimate"] - true) / ours["se"])
        scaled = theirs["se"] * np.sqrt(_SMALL / _LARGE)
        yield Row(f"{term}: se, and that of 3,000 nodes scaled by √N", ours["se"], scaled)


def _fit(folder: Path, n_nodes: int, seed: int, *changes: str) -> tuple[dict, Watched]:
    folder.mkdir(parents=True, exist_ok=True)
    drawn = {"theta": true_theta(n_nodes), "nodes": n_nodes, "seed": seed}
    files = {"edges": "drawn/networks/network_1.csv", "nodes": "drawn/networks/nodes.csv"}
    for name, keys in (
        ("draw", {"simulate": drawn | {"attributes": {"group": {"group_size": 300}}}}),
        ("fit", {"network": files}),
    ):
        (folder / f"{name}.toml").write_text(tomli_w.dumps({"model": {"terms": TERMS}, **keys}))
    run_pipeline("simulate", folder / "draw.toml", folder / "drawn", fresh=False)
    run = run_pipeline("run", folder / "fit.toml", folder / "run", *changes, fresh=not changes)
    return result_in(folder / "run"), run
