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
# The model of Cranmer, Leifeld, McClurg and Rolfe (2017), as printed by Minhas, Hoff and Ward.
CLIMATE = [
    Printed("edges", -12.17, 1.40),
    Printed("edgecov(collab.t)", 0.81, 0.25),
    Printed('nodeifactor("orgtype", base = -1)', 1.04, 0.34),
    Printed('nodeofactor("orgtype", base = -2)', 0.79, 0.17),
    Printed('nodematch("orgtype")', 0.99, 0.23),
    Printed("edgecov(priv.ngo)", -1.11, 0.51),
    Printed("edgecov(forum)", 0.90, 0.28),
    Printed("edgecov(infrep)", 1.00, 0.21),
    Printed('nodeicov("influence")', 0.21, 0.04),
    Printed('absdiff("influence")', -0.05, 0.01),
    Printed("edgecov(prefdist)", -0.44, 0.39),
    Printed("edgecov(allopp)", 1.22, 0.20),
    Printed("odegreepopularity", 0.95, 0.09),
    Printed("twopath", -0.04, 0.02),
    Printed("gwidegree(2, fixed = TRUE)", 3.42, 1.47),
    Printed("gwesp(1, fixed = TRUE)", 0.58, 0.16),
    Printed("gwodegree(0.5, fixed = TRUE)", 8.42, 2.11),
]


def reproduced(folder: Path, data: Path) -> Iterator[Row]:
    """A gap is in the printed standard errors. Two decimals may be the cause of some of it."""
    for name, printed, network, rounding in (
        ("lawyers", LAWYERS, {"edges": str(data / "lazega.rda")}, 0.0),
        ("climate", CLIMATE, _climate_network(folder, data), 0.005),
    ):
        terms, estimates, errors = zip(*printed, strict=True)
        keys = {"network": network, "model": {"terms": " + ".join(terms)}}
        (model := folder / f"{name}.toml").write_text(tomli_w.dumps(keys))
        run_pipeline("run", model, folder / name)
        result = pipeline.load(folder / name)
        gaps = abs(result.estimates["estimate"] - estimates)
        for how, own in (("", gaps), (" beyond rounding", gaps - rounding))[: 1 + bool(rounding)]:
            work = f"{name} ({result.verdict}): largest gap{how}, of {(own / errors).idxmax()}"
            yield Row(work, (own / errors).max(), unit="se")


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
