"""Models of several networks, typed as in R, beside the fits of its `tergm` and `ergm.multi`.

The households come with the second package. R's fits are kept in the folder, and not made again.
"""

import json
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w

import pipeline
from benchmarks.measure import ROOT, Row, run_pipeline


class Model(NamedTuple):
    networks: str  # as the R script names them
    formula: str
    constraints: str = "~."
    longer: int = 1  # times the usual length of R's precise fit, where a statistic is rare


class Peer(NamedTuple):
    script: str
    example: str  # the folder of data that the script reads
    models: dict[str, Model]


_GWESP = "gwesp(0.25, fixed=TRUE)"
_TIES = "edges + mutual + cyclicalties + transitiveties"
_OF_SERIES = {
    "ties": Model("monks", f"Form(~{_TIES}) + Persist(~{_TIES})"),
    "missing": Model(
        "monks.missing",
        f'Form(~edges + mutual + nodematch("group") + {_GWESP}) + Diss(~edges + mutual)',
    ),
    "closure": Model(
        "undirected",
        f'Form(~edges + nodematch("group") + {_GWESP}) + Persist(~edges + {_GWESP})',
        longer=2,
    ),
    "change": Model(
        "directed", f"Cross(~edges + mutual + {_GWESP}) + Change(~edges + ostar(2))", longer=2
    ),
    "trend": Model(
        "directed",
        f"Form(~edges, lm=~.Time) + Form(~mutual + {_GWESP})"
        " + Persist(~edges + mutual + gwidegree(0.5, fixed=TRUE))",
    ),
    "large": Model(
        "large",
        f'Form(~edges + nodematch("group") + {_GWESP} + gwdegree(0.5, fixed=TRUE))'
        f" + Persist(~edges + {_GWESP})",
    ),
}
_OF_SAMPLES = {
    "weekends": Model("weekends", 'N(~edges + nodematch("role") + kstar(2) + triangle)', longer=8),
    "weekdays": Model(
        "weekdays",
        'N(~edges, ~I(n <= 3) + I(n >= 5)) + N(~nodematch("role") + absdiff("age") + kstar(2))'
        " + N(~triangle, ~I(n >= 6))",
    ),
    "households": Model(
        "households", "N(~edges, ~weekday + log(n)) + N(~kstar(2) + triangle, ~log(n))"
    ),
    "closure": Model(
        "villages", f'N(~edges + mutual + {_GWESP} + nodematch("adopted"))', "~bd(maxout=5)"
    ),
    "sizes": Model(
        "villages",
        f"N(~edges, offset=~-log(n)) + N(~mutual, ~log(n)) + N(~{_GWESP})"
        ' + N(~nodeifactor("member"), subset=~n > 40)',
    ),
    "missing": Model("villages.missing", f'N(~edges + mutual + {_GWESP} + nodematch("member"))'),
}
TERGM = Peer("tergm_fits.R", "monks", _OF_SERIES)
ERGM_MULTI = Peer("ergm_multi_fits.R", "villages", _OF_SAMPLES)


def beside(peer: Peer, folder: Path, rscript: Path) -> Iterator[Row]:
    for name, model in peer.models.items():
        theirs = from_peer(peer, folder / name, model, rscript)
        path = _model_file(folder / name, model, theirs["directed"])
        used = run_pipeline("run", path, folder / name / "run")
        result = pipeline.load(folder / name / "run")
        ours = result.estimates.dropna(subset="se")  # ergm.multi lists no offset
        if result.verdict != "converged" or list(ours.index) != theirs["terms"]:
            raise SystemExit(f"The fit in {result.folder} is not one of R's model.")
        gap = (abs(ours["estimate"] - theirs["estimate"]) / theirs["se"]).max()
        yield Row(f"{name}: largest gap of an estimate", gap, unit="se")
        gap = abs(ours["se"] / theirs["se"] - 1).max()
        yield Row(f"{name}: largest gap of a standard error", 100 * gap, unit="%")
        yield Row(name, used.cpu, theirs["seconds"], "CPU s")
        yield Row(name, used.seconds, theirs["seconds"], "s")


def from_peer(peer: Peer, folder: Path, model: Model, rscript: Path) -> Any:
    if not (folder / "reference.json").exists():
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "model.json").write_text(json.dumps(model._asdict()))
        command = [rscript, ROOT / "benchmarks" / peer.script, ROOT / "examples" / peer.example]
        with (folder / "reference.log").open("wb") as log:
            subprocess.run(command, cwd=folder, stdout=log, stderr=log, check=True)
    return json.loads((folder / "reference.json").read_bytes())


def _model_file(folder: Path, model: Model, directed: bool) -> Path:
    files = {name: f"{name}.csv" for name in ("edges", "nodes", "unobserved")}
    files["network_attributes"] = "networks.csv"
    network = {key: name for key, name in files.items() if (folder / name).exists()}
    keys = {
        "network": network | {"by": "network", "directed": directed},
        "model": {"terms": model.formula},
        "constraints": {"formula": model.constraints},
    }
    (folder / "model.toml").write_text(tomli_w.dumps(keys))
    return folder / "model.toml"
