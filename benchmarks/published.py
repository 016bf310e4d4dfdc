"""Two published models, typed as their authors typed them, beside the printed estimates.

The folder holds `lazega.rda`, of the R package sand, and the files `climate0205-*.csv` of the
replication archive of Minhas, Hoff and Ward (2019), at github.com/s7minhas/netModels.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import tomli_w

import pipeline
from benchmarks.measure import Row, run_pipeline


class Printed(NamedTuple):
    term: str
    estimate: float
    se: float


# Kolaczyk and Csárdi (2020), Statistical Analysis of Network Data with R, chapter 6.
LAWYERS = [
    Printed("edges", -7.00655, 0.67114),
    Printed("gwesp(log(3), fixed = TRUE)", 0.59166, 0.08554),
    Printed('nodemain("Seniority")', 0.02456, 0.00620),
    Printed('nodemain("Practice")', 0.39455, 0.10218),
    Printed('match("Practice")', 0.76966, 0.19060),
    Printed('match("Gender")', 0.73767, 0.24362),
    Printed('match("Office")', 1.16439, 0.18753),
]
# The model of Cranmer, Leifeld, McClurg and Rolfe (2017). Minhas, Hoff and Ward print two decimals;
# these are of the fit in their archive.
CLIMATE = [
    Printed("edges", -12.1689, 1.4022),
    Printed("edgecov(collab.t)", 0.8120, 0.2492),
    Printed('nodeifactor("orgtype", base = -1)', 1.0374, 0.3396),
    Printed('nodeofactor("orgtype", base = -2)', 0.7861, 0.1693),
    Printed('nodematch("orgtype")', 0.9911, 0.2321),
    Printed("edgecov(priv.ngo)", -1.1134, 0.5105),
    Printed("edgecov(forum)", 0.8981, 0.2791),
    Printed("edgecov(infrep)", 0.9957, 0.2101),
    Printed('nodeicov("influence")', 0.2070, 0.0414),
    Printed('absdiff("influence")', -0.0538, 0.0147),
    Printed("edgecov(prefdist)", -0.4432, 0.3913),
    Printed("edgecov(allopp)", 1.2185, 0.1951),
    Printed("odegreepopularity", 0.9548, 0.0932),
    Printed("twopath", -0.0449, 0.0208),
    Printed("gwidegree(2, fixed = TRUE)", 3.4196, 1.4738),
    Printed("gwesp(1, fixed = TRUE)", 0.5772, 0.1623),
    Printed("gwodegree(0.5, fixed = TRUE)", 8.4207, 2.1129),
]


def reproduced(folder: Path, data: Path) -> Iterator[Row]:
    for name, printed, network in (
        ("lawyers", LAWYERS, {"edges": str(data / "lazega.rda")}),
        ("climate", CLIMATE, _climate_network(folder, data)),
    ):
        terms, estimates, errors = zip(*printed, strict=True)
        keys = {"network": network, "model": {"terms": " + ".join(terms)}}
        (model := folder / f"{name}.toml").write_text(tomli_w.dumps(keys))
        run_pipeline("run", model, folder / name)
        result = pipeline.load(folder / name)
        ours = result.estimates
        gap = (abs(ours["estimate"] - estimates) / errors).max()
        yield Row(f"{name} ({result.verdict}): largest gap of an estimate", gap, unit="se")
        gap = abs(ours["se"] / errors - 1).max()
        yield Row(f"{name}: largest gap of a standard error", 100 * gap, unit="%")


def _climate_network(folder: Path, data: Path) -> dict[str, Any]:
    def read(part: str) -> pd.DataFrame:
        return pd.read_csv(data / f"climate0205-{part}.csv", sep=";", index_col=0)

    ties, forums, types = read("collab"), read("committee"), read("type").iloc[:, 1]
    opposed = np.outer(types == "private", types == "ngo")
    matrices = {
        "collab.t": ties.T,
        "priv.ngo": 1 * (opposed | opposed.T),
        "forum": forums @ forums.T,
        "infrep": read("rep"),
        "prefdist": read("prefdist"),
        "allopp": read("allop"),
    }
    for name, values in matrices.items():
        pd.DataFrame(np.asarray(values), ties.index, ties.index).to_csv(folder / f"{name}.csv")
    influence = read("rep").sum() - np.diag(read("rep"))
    nodes = pd.DataFrame({"orgtype": types, "influence": influence})
    nodes.to_csv(folder / "nodes.csv", index_label="id")
    return {
        "edges": str(data / "climate0205-collab.csv"),
        "nodes": "nodes.csv",
        "covariates": {name: f"{name}.csv" for name in matrices},
    }
