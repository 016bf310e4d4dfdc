"""Telling our files by their contents, in a folder that has no record of them.

Whatever cannot be shown to be ours is left to the user, and so is never replaced or deleted.
"""

import base64
import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from pipeline.store.csv_files import csv_of
from pipeline.store.layout import DESCRIPTION, LOCK, STUDY, WORKING
from pipeline.store.migration.records import converted, json_keys
from pipeline.store.own_files import RESERVED, OwnFiles, checksum_of
from pipeline.store.result import estimates_text

_REPORT = b"<h1>ERGM fit: "


def recognise_files(files: OwnFiles) -> None:
    root, record = files.root, json_keys(files.root / "run.json")
    is_run = record.keys() >= {"format_version", "token", "identity", "labels"}
    batches = {
        kind: json_keys(root / "work" / kind / "batch.json") for kind in ("simulate", "study")
    }
    batches = {kind: keys for kind, keys in batches.items() if keys.keys() >= {"token", "identity"}}
    reserved = [f"work/{kind}/" for kind in batches]
    patterns = [*STUDY] * ("study" in batches)
    if is_run:
        reserved += [*WORKING, "work/criteria/"] + ["gof/chains/"] * (
            root / "gof/chains" / record["token"]
        ).is_dir()
        patterns += _results(root, record["labels"])
    if "simulate" in batches:
        patterns += _simulated(root, root / "work" / "simulate" / batches["simulate"]["token"])
    if reserved:
        patterns += _estimnet_files(root)
    if reserved or _was_begun(root):
        reserved += LOCK
    if json_keys(root / "description.json").keys() >= {"format_version", "before_hub_removal"}:
        patterns += DESCRIPTION
    names = [name for pattern in patterns for name in files.present(pattern)]
    marks = {name: [checksum_of(root / name)] for name in names if (root / name).is_file()}
    files.note(marks | {name: [RESERVED] for name in reserved if (root / name).exists()})


def _was_begun(root: Path) -> bool:
    """A run that was stopped while it read the network left only its lock and its logs."""
    lock = root / "work" / "lock"
    return (root / "work/cluster/dask.log").is_file() and lock.is_file() and not _contents(lock)


def _results(root: Path, labels: list[str]) -> Iterator[str]:
    for name, key, table in (
        ("result.json", "estimates", "estimates.csv"),
        ("gof/result.json", "rows", "gof.csv"),
    ):
        if (keys := json_keys(root / name)).keys() >= {key, "seed", "warnings"}:
            yield name
            yield from [table] * _holds(root / table, keys[key])
    with suppress(KeyError, TypeError):  # as the present format has it
        result = converted(root / "result.json", json_keys(root / "result.json"))
        is_ours = estimates_text(result).encode() == _contents(root / "estimates.csv")
        yield from ["estimates.csv"] * is_ours
    if _REPORT in (report := _contents(root / "report.html")):
        yield "report.html"
        for path in root.glob("figures/*.svg"):
            shown = b'%s" alt=' % base64.b64encode(_contents(path))
            is_named = f"<figcaption>figures/{path.name}<".encode() in report
            yield from [f"figures/{path.name}"] * (is_named and b"base64," + shown in report)
    header, *rows = _contents(root / "statistics.csv").splitlines() or [b""]
    yield from ["statistics.csv"] * (header == b"term,observed" and len(rows) == len(labels))


def _simulated(root: Path, scratch: Path) -> Iterator[str]:
    done = {path.stem: json_keys(path) for path in scratch.glob("*.json")}
    for number, result in done.items():
        text = _contents(root / (name := f"networks/network_{number}.csv"))
        is_whole = text.count(b"\n") - 1 == result.get("ties")
        yield from [name] * (text.startswith(b"source,target\n") and is_whole)
    yield from ["networks/nodes.csv"] * _contents(root / "networks/nodes.csv").startswith(b"id")
    yield from ["statistics.csv"] * bool(done)


def _estimnet_files(root: Path) -> Iterator[str]:
    for name in ("work/estimnet-run.json", "work/estimnet-simulate.json"):
        with suppress(ValueError, TypeError):
            yield from [*(Path(one).name for one in json.loads(_contents(root / name))), name]


def _holds(path: Path, rows: list[dict[str, Any]]) -> bool:
    """Say whether a CSV file is those rows, to the byte."""
    text = _contents(path)
    header = text.partition(b"\n")[0].decode(errors="replace").split(",")
    return bool(rows) and set(header) == set(rows[0]) and csv_of(rows, header).encode() == text


def _contents(path: Path) -> bytes:
    return path.read_bytes() if path.is_file() else b""
