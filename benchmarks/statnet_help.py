"""The formulas in the help pages and vignettes of `ergm`: how many run here, with its statistics.

Each is typed as it stands there. Its network comes in an R file, with any matrix or network that
it names. Its other variables are given as `model.variables`.
"""

import json
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.measure import Row
from ergm_kernels.counting.statistics import statistics
from pipeline.config.load import validate
from pipeline.errors import InputError
from pipeline.preprocess.graph import problem_task


def formulas_that_run(folder: Path, rscript: Path) -> Iterator[Row]:
    """Also writes faults.txt, which says why each of the others does not."""
    if not (folder / "formulas.json").exists():
        with (folder / "collecting.log").open("wb") as log:
            command = [str(rscript), str(Path(__file__).with_suffix(".R")), "."]
            subprocess.run(command, cwd=folder, stdout=log, stderr=log, check=True)
    cases = json.loads((folder / "formulas.json").read_bytes())
    faults = [_fault(case, folder) for case in cases]
    lines = [
        f"{case['source']}: {case['terms']}, {case['constraints']}\n  {fault}\n"
        for case, fault in zip(cases, faults, strict=True)
        if fault
    ]
    (folder / "faults.txt").write_text("".join(lines), encoding="utf-8")
    for work, failings in (
        ("formulas that run", ("Refused",)),
        ("with statnet's statistics", ("Refused", "The statistics")),
        ("and with its names", ("Refused", "The statistics", "The names")),
    ):
        yield Row(work, sum(not fault.startswith(failings) for fault in faults), len(cases))


def _fault(case: dict[str, Any], folder: Path) -> str:
    network = {"edges": case["file"], "relation": "net", "bipartite": case["two_mode"]}
    keys = {
        "network": network,
        "model": {"terms": case["terms"], "variables": case["variables"] or {}},
        "constraints": {"formula": case["constraints"]},
    }
    try:
        task = problem_task(validate(keys, folder, "model"), to_fit=False)
        problem = task.compute(scheduler="sync")[0]
    except InputError as error:
        return f"Refused: {error}"
    found, theirs = statistics(problem.ties.graph(), problem.model), case["statistics"]
    # For a decay that is estimated, statnet counts the ties with each number of partners.
    if not (case["curved"] or (len(found) == len(theirs) and np.allclose(found, theirs, 1e-9))):
        return f"The statistics are {found}, and not {theirs}."
    is_alike = problem.labels == case["names"]
    return "" if is_alike else f"The names are {problem.labels}, and not {case['names']}."
