"""Fit a panel of public networks with the defaults, each at two seeds.

The data are not part of this project. Put the published files, under the names below, in one
folder. Any model file in that folder is fitted too.
"""

import json
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import tomli_w
from scipy import io, sparse

from benchmarks.measure import ROOT, Row, result_in, run_pipeline, sampling_rates
from benchmarks.small import SCHOOL

_DIRECTED = ["Arc", "Reciprocity", "AltInStars", "AltOutStars", "AltTwoPathsT", "AltKTrianglesT"]
_UNDIRECTED = ["Edge", "AltStars", "AltTwoPaths", "AltKTriangles"]
_NEWMAN, _SNAP = (
    "https://public.websites.umich.edu/~mejn/netdata/",
    "https://snap.stanford.edu/data/",
)
_FACEBOOK = "https://archive.org/details/oxford-2005-facebook-matrix"
_FACEBOOK_COLUMNS = ["status", "gender", "major", "minor", "dorm", "year", "school"]


class Member(NamedTuple):
    published: str
    directed: bool
    edges: str
    nodes: str | None = None
    matching: tuple[str, ...] = ()
    node_columns: tuple[str, ...] = ()


def _college(file: str) -> Member:
    source = f"Traud, Mucha and Porter (2012), {_FACEBOOK}"
    return Member(source, False, file, matching=("gender", "dorm", "year"))


PANEL = {
    "netscience": Member(
        f"Newman (2006), {_NEWMAN}", False, "netscience/edges.csv", "netscience/nodes.csv"
    ),
    "reed": _college("Reed98.mat"),
    "polblogs": Member(
        f"Adamic and Glance (2005), {_NEWMAN}",
        True,
        "polblogs/edges.csv",
        "polblogs/nodes.csv",
        ("conservative",),
    ),
    "email-eu-core": Member(
        f"Yin, Benson, Leskovec and Gleich (2017), {_SNAP}email-Eu-core.html",
        True,
        "email-Eu-core.txt",
        "email-Eu-core-department-labels.txt",
        ("department",),
        ("id", "department"),
    ),
    "lastfm-asia": Member(
        f"Rozemberczki and Sarkar (2020), {_SNAP}feather-lastfm-social.html",
        False,
        "lastfm_asia_edges.csv",
        "lastfm_asia_target.csv",
        ("target",),
    ),
    "amherst": _college("Amherst41.mat"),
    "deezer-europe": Member(
        f"Rozemberczki and Sarkar (2020), {_SNAP}feather-deezer-social.html",
        False,
        "deezer_europe_edges.csv",
        "deezer_europe_target.csv",
        ("target",),
    ),
    "wiki-vote": Member(
        f"Leskovec, Huttenlocher and Kleinberg (2010), {_SNAP}wiki-Vote.html", True, "wiki-Vote.txt"
    ),
    "johns-hopkins": _college("Johns Hopkins55.mat"),
    "epinions": Member(
        f"Richardson, Agrawal and Domingos (2003), {_SNAP}soc-Epinions1.html",
        True,
        "soc-Epinions1.txt",
    ),
    "cornell": _college("Cornell5.mat"),
}


def fitted(folder: Path, data: Path, earlier: Path | None = None) -> Iterator[Row]:
    """With the clone of an earlier version, that fits each network too, at the first seed."""
    for clone in filter(None, (ROOT, earlier)):  # which compiles the kernels of folds
        run_pipeline("run", SCHOOL, folder / "warm-up", "estimation.folds=4", clone=clone)
        shutil.rmtree(folder / "warm-up")
    totals = np.zeros(2)
    for name, model in models(folder, data).items():
        runs = [folder / name / f"seed{seed}" for seed in (1, 2)]
        timed = [
            run_pipeline("run", model, out, f"estimation.seed={seed}")
            for seed, out in enumerate(runs, 1)
        ]
        first, second = map(result_in, runs)
        for run, result in zip(timed, (first, second), strict=True):
            size, used = result["network"]["edges"], len(result["fold_estimates"])
            fit = f"{result['verdict']}" + f", {used} of {result['folds']} folds" * bool(used)
            yield Row(f"{name}, {size:,} ties: {fit}", run.seconds, unit="s")
        if earlier:
            out = folder / name / "earlier"
            theirs = run_pipeline("run", model, out, "estimation.seed=1", clone=earlier).seconds
            totals += timed[0].seconds, theirs
            yield Row(f"{name}: beside the earlier version", timed[0].seconds, theirs, "s")
        yield Row(f"{name}: accepted, and all proposals", *sampling_rates(first)[::-1], unit="/s")
        gaps = [
            abs(one["estimate"] - other["estimate"]) / max(one["se"], other["se"])
            for one, other in zip(first["estimates"], second["estimates"], strict=True)
            if one["se"]
        ]
        yield Row(f"{name}: largest gap between the seeds", max(gaps), unit="se")
        parts = first["errors"]
        wider = max(
            one["se"] / data
            for one, data in zip(first["estimates"], parts["data"], strict=True)
            if data
        )
        yield Row(f"{name}: largest error, over that of all folds without noise", wider)
        yield Row(f"{name}: terms that move with K", len(first["moving_terms"]), len(gaps))
    if earlier:
        yield Row("in sum, beside the earlier version", totals[0], totals[1], "s")


def given_degrees(folder: Path, data: Path, two_paths: bool, max_time: str = "1h") -> Iterator[Row]:
    for name, model in models(folder, data, two_paths).items():
        yield one_given_degrees(name, model, max_time)


def one_given_degrees(name: str, model: Path, max_time: str) -> Row:
    """An unfinished fit goes on where it stopped, and its time adds up."""
    out, kept = model.parent / f"{name}-degrees", model.parent / f"{name}-degrees.json"
    seconds = json.loads(kept.read_bytes()) if kept.exists() else 0.0
    if not (seconds and result_in(out)["finished"]):
        changes = "constraints.fixed=degrees", f"estimation.max_time={max_time}"
        seconds += run_pipeline("run", model, out, *changes, fresh=not seconds).seconds
        kept.write_text(json.dumps(seconds))
    result = result_in(out)
    state = result["verdict"] if result["finished"] else "unfinished"
    return Row(f"{name}: {state}", seconds, unit="s")


def models(folder: Path, data: Path, two_paths: bool = True) -> dict[str, Path]:
    """A model file for each network that `data` holds. Says where to get the others."""
    found = {}
    for name, member in PANEL.items():
        is_here = _find(data, member.edges) is not None
        print(f"{name}: {member.published}" + f" (missing: {member.edges})" * (not is_here))
        if is_here:
            (folder / name).mkdir(parents=True, exist_ok=True)
            terms = _DIRECTED if member.directed else _UNDIRECTED
            terms = [term for term in terms if two_paths or "TwoPaths" not in term]
            keys = {
                "network": _network(member, data, folder / name),
                "model": {"terms": terms + [f"Matching({column})" for column in member.matching]},
            }
            found[name] = folder / name / "model.toml"
            found[name].write_text(tomli_w.dumps(keys))
    return found | {model.stem: model for model in sorted(data.glob("*.toml"))}


def _find(data: Path, name: str) -> Path | None:
    return min([*data.glob(f"**/{name}"), *data.glob(f"**/{name}.gz")], default=None)


def _network(member: Member, data: Path, folder: Path) -> dict[str, Any]:
    keys: dict[str, Any] = {"edges": str(_find(data, member.edges)), "directed": member.directed}
    if member.edges.endswith(".mat"):
        return keys | _from_facebook100(keys["edges"], folder)
    if member.nodes:
        keys["nodes"] = str(_find(data, member.nodes) or data / member.nodes)
    return keys | ({"node_columns": member.node_columns} if member.node_columns else {})


def _from_facebook100(path: str, folder: Path) -> dict[str, str]:
    """An attribute of 0 is missing."""
    college = io.loadmat(path)
    ends = np.transpose(sparse.triu(college["A"]).nonzero())
    pd.DataFrame(ends, columns=["source", "target"]).to_csv(folder / "edges.csv", index=False)
    nodes = pd.DataFrame(college["local_info"], columns=_FACEBOOK_COLUMNS).astype("Int64")
    nodes.mask(nodes == 0).to_csv(folder / "nodes.csv", index_label="id")
    return {"edges": "edges.csv", "nodes": "nodes.csv"}
