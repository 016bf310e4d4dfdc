"""The files of a meta-analysis, and its caveats."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pipeline.errors import InputError
from pipeline.files import json_text
from pipeline.store.caveats import OF_THE_METHOD, Caveat, caveats_of_data
from pipeline.store.csv_files import csv_of
from pipeline.store.own_files import OwnFiles
from pipeline.store.result import Z_95
from pipeline.words import counted, some_of

Json = Mapping[str, Any]
UNDONE = "undone"  # the outcome of a network that max_time left


def write_meta(files: OwnFiles, meta: Json) -> None:
    names = " ".join(caveat.name for caveat in caveats_of_meta(meta))
    absent = left_out(meta)
    used = {
        "networks": len(meta["fits"]) - len(absent),
        "caveats": names,
        "left_out": "; ".join(absent),
    }
    files.write("meta.csv", csv_of([row | used for row in meta["estimates"]]))
    files.write("meta_fits.csv", csv_of(fit_rows(meta)))
    files.write("meta.json", json_text(meta))


def read_meta(folder: Path) -> dict[str, Any]:
    try:
        meta = dict(json.loads((folder / "meta.json").read_bytes()))
        fit_rows(meta)
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{folder} holds no meta-analysis. The command `meta` makes one."
        ) from None
    return meta


def left_out(meta: Json) -> list[str]:
    return [fit["network"] for fit in meta["fits"] if not fit["used"]]


def fit_rows(meta: Json) -> list[dict[str, Any]]:
    """Give a row for each network and term. One that is left out has no figures."""

    def figures(fit: Json, t: int) -> dict[str, Any]:
        if not fit["used"]:
            return dict.fromkeys(("estimate", "se", "lower", "upper"))
        value, se = fit["estimate"][t], fit["se"][t]
        return {"estimate": value, "se": se, "lower": value - Z_95 * se, "upper": value + Z_95 * se}

    return [
        {"network": fit["network"], "term": row["term"], **figures(fit, t)}
        | {key: fit[key] for key in ("nodes", "ties", "outcome", "reason")}
        for fit in meta["fits"]
        for t, row in enumerate(meta["estimates"])
    ]


def caveats_of_meta(meta: Json) -> list[Caveat]:
    found, fits = [], meta["fits"]
    if names := left_out(meta):
        sentence = (
            f"The pooled figures leave out {len(names):,} of {counted(len(fits), 'network')}, "
            f"which gave no estimate: {some_of(names)}. They may not be like the others."
        )
        found.append(Caveat("left_out", "∅", sentence))
    for caveat in OF_THE_METHOD:
        used = (fit for fit in fits if fit["used"])
        if own := [f["network"] for f in used if caveat.name in (f["outcome"], f["se_method"])]:
            which = "every network" if len(own) == len(fits) else some_of(own)
            found.append(Caveat(caveat.name, caveat.mark, f"Of {which}: {caveat.sentence}"))
    return found + caveats_of_data(meta)
