"""Models from statnet's tutorials and papers, typed as in R, beside the fits of its `ergm`.

The networks come with that package. Its fits are kept in the folder, and not made again.
"""

import json
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tomli_w

import pipeline
from benchmarks.measure import Row, run_pipeline


class Model(NamedTuple):
    formula: str
    constraints: str = "~."
    offset_coef: tuple[float, ...] = ()
    init: tuple[float, ...] = ()  # for statnet alone, where it fails from its own start


_GWESP = "gwesp(0.25, fixed=TRUE)"
MODELS = {
    "triangles": Model("flomarriage ~ edges + triangle"),
    "wealth": Model('flomarriage ~ edges + nodecov("wealth")'),
    "degree": Model("flobusiness ~ edges + degree(1)"),
    "offset": Model(
        f"flomarriage ~ edges + offset(edgecov(business)) + {_GWESP}", offset_coef=(2.0,)
    ),
    "fixed-edges": Model('flomarriage ~ kstar(2) + absdiff("wealth")', "~edges"),
    "ties": Model("samplike ~ edges + mutual + transitiveties + cyclicalties"),
    "monks-missing": Model("monks.missing ~ edges + mutual + transitiveties + cyclicalties"),
    "out-degrees": Model('samplk3 ~ mutual + ttriple + nodematch("group")', "~odegrees"),
    "in-degrees": Model('samplike ~ mutual + nodematch("group", diff=TRUE)', "~idegrees"),
    "blocks": Model(
        'monks.waves ~ edges + asymmetric + nodematch("group") + idegrange(5)', '~blockdiag("wave")'
    ),
    "levels": Model(
        'faux.mesa.high ~ edges + nodefactor("Grade") + nodematch("Grade", diff=TRUE)'
        ' + nodefactor("Race") + nodematch("Race", diff=TRUE)'
    ),
    "concurrent": Model('faux.mesa.high ~ edges + concurrent + absdiffcat("Grade")'),
    "mesa-missing": Model(f'mesa.missing ~ edges + nodematch("Grade") + {_GWESP}'),
    "curved": Model(
        'faux.mesa.high ~ edges + nodematch("Grade") + nodematch("Race") + nodematch("Sex")'
        " + gwesp(0.25, fixed=FALSE)",
        init=(-6.7, 2.0, 0.3, 0.5, 1.3, 0.4),
    ),
    "ecoli": Model("ecoli2 ~ edges + degree(2:5) + gwdegree(0.25, fixed=TRUE)"),
    "magnolia": Model(
        f'faux.magnolia.high ~ edges + {_GWESP} + nodematch("Grade") + nodematch("Race")'
        ' + nodematch("Sex")'
    ),
}
_HEADER = """\
| model | estimates: largest gap, in se | se: largest gap | log-likelihood | statnet's | seconds | statnet's |
|---|--:|--:|--:|--:|--:|--:|
"""  # noqa: E501


class Gaps(NamedTuple):
    estimate: float  # in standard errors
    se: float  # as a share
    log_likelihood: float
    mc_se: float


def beside_statnet(folder: Path, rscript: Path) -> Iterator[Row]:
    """Also writes table.md, for docs/statnet.md, and tutorials.json, for tests/statnet/."""
    lines, figures = [], {}
    for name, model in MODELS.items():
        figures[name] = theirs = from_statnet(folder / name, model, rscript, "reference")
        their_seconds = from_statnet(folder / name, model, rscript, "time")
        path = model_file(folder / name, model, theirs["directed"])
        seconds = run_pipeline("run", path, folder / name / "run").seconds
        gaps = compared(result := pipeline.load(folder / name / "run"), theirs)
        yield Row(f"{name}: largest gap of an estimate, by default", gaps.estimate, unit="se")
        yield Row(f"{name}: largest gap of a standard error, by default", 100 * gaps.se, unit="%")
        if result.details["network"]["nodes"] < 100:  # as statnet's own are made longer
            gaps = compared(made_precise(path, result.folder), theirs)
        shown = [f"`{part}`" for part in (model.formula, model.constraints) if part != "~."]
        cells = [
            ", ".join(shown),
            f"{gaps.estimate:.2f}",
            f"{gaps.se:.0%}",
            _with_error(gaps.log_likelihood, gaps.mc_se),
            _with_error(theirs["log_likelihood"], theirs["log_likelihood_mc_se"]),
            f"{seconds:.1f}",
            f"{their_seconds:.1f}",
        ]
        lines.append(f"| {' | '.join(cells)} |\n")
        yield Row(name, seconds, their_seconds, "s")
    (folder / "table.md").write_text(_HEADER + "".join(lines), encoding="utf-8")
    (folder / "tutorials.json").write_text(json.dumps(figures))


def from_statnet(folder: Path, model: Model, rscript: Path, part: str) -> Any:
    if not (folder / f"{part}.json").exists():
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "model.json").write_text(json.dumps(model._asdict()))
        with (folder / f"{part}.log").open("wb") as log:
            command = [str(rscript), str(Path(__file__).with_name("statnet_fits.R")), part]
            subprocess.run(command, cwd=folder, stdout=log, stderr=log, check=True)
    return json.loads((folder / f"{part}.json").read_bytes())


def model_file(folder: Path, model: Model, directed: bool) -> Path:
    network: dict[str, Any] = {"edges": "edges.csv", "nodes": "nodes.csv", "directed": directed}
    if (folder / "unobserved.csv").exists():
        network["unobserved"] = "unobserved.csv"
    if (folder / "business.csv").exists():
        network["covariates"] = {"business": "business.csv"}
    keys = {
        "network": network,
        "model": {"terms": model.formula, "offset_coef": model.offset_coef},
        "constraints": {"formula": model.constraints},
    }
    (folder / "model.toml").write_text(tomli_w.dumps(keys))
    return folder / "model.toml"


def made_precise(model: Path, out: Path) -> pipeline.Result:
    run_pipeline("run", model, out, "estimation.tolerance=0.02", fresh=False)
    return pipeline.load(out)


def compared(result: pipeline.Result, theirs: dict[str, Any]) -> Gaps:
    if result.verdict != "converged" or list(result.estimates.index) != theirs["terms"]:
        raise SystemExit(f"The fit in {result.folder} is not one of statnet's model.")
    free = result.estimates["se"].notna().to_numpy()
    estimate, se = (np.array(theirs[key], object)[free].astype(float) for key in ("estimate", "se"))
    ours, criteria = result.estimates[free], result.criteria(quiet=True)
    return Gaps(
        (abs(ours["estimate"] - estimate) / se).max(),
        abs(ours["se"] / se - 1).max(),
        criteria["log_likelihood"],
        criteria["mc_se"],
    )


def _with_error(value: float, error: float) -> str:
    return (f"{value:.2f} ± {max(error, 0.01):.2f}" if error else f"{value:.2f}").replace("-", "−")
