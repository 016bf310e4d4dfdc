"""The JSON files of formats 1 and 2, as the present format has them. Nothing is written here."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from pipeline.chains.schedule import chain_name
from pipeline.chains.trace import Trace
from pipeline.config.estimation import EstimationSettings
from pipeline.store.identity import UNKNOWN, checksum_of_ids
from pipeline.store.records import FORMAT_VERSION, Latest, Progress
from pipeline.store.traces import TraceStore

Keys = dict[str, Any]

# What was once done with no key set. A stored run keeps the meaning that it was fitted with.
_OLD_RULES: dict[str, Keys] = {
    "network": {
        "lookalikes": "keep",
        "accept": ["blanks", "codes", "every_row", "merged", "order", "totals", "weights"],
    },
    "model": {"missing_attributes": "zero", "fixed_decay": True},
}
# The settings that a simulation's or a study's identity left out.
_UNRECORDED = (
    *("network.loops", "network.bipartite", "estimation.method"),
    *("simulate.theta", "simulate.nodes"),
    *("simulate.first_mode", "simulate.ties", "simulate.attributes", "simulate.max_mean_degree"),
)


def json_keys(path: Path) -> Keys:
    """Give the keys of a file, or none if it is absent or not a JSON object."""
    with suppress(OSError, ValueError):
        if isinstance(keys := json.loads(path.read_bytes()), dict):
            return keys
    return {}


def older_keys(path: Path) -> Keys:
    keys = json_keys(path)
    return keys if keys.get("format_version", 1) in range(FORMAT_VERSION) else {}


def converted(path: Path, keys: Keys) -> Keys:
    """Convert the contents of one of the files. Others beside it may be read to that end."""
    steps = {
        "run.json": _record,
        "state.json": _state,
        "result.json": _result,
        "batch.json": _batch,
    }
    return steps[path.name](path.parent, keys) | {"format_version": FORMAT_VERSION}


def _record(root: Path, record: Keys) -> Keys:
    config = dict(record["config"])
    config |= {title: rules | config.get(title, {}) for title, rules in _OLD_RULES.items()}
    network = config["network"]
    network["directed"] = record["network"]["directed"]
    for name, keys in network.get("covariates", {}).items():
        keys = keys if isinstance(keys, dict) else {"file": keys}
        network["covariates"][name] = keys | {"symmetric": False}
    # These did not count in the identity, so the latest settings need not be those of the fit.
    identity = {"network.loops": network.get("loops") or None}
    identity |= {"network.bipartite": record["network"]["first_mode"] > 0 or None}
    identity |= _ids_and_loops(root / "work" / "prepared.npz")
    network["loops"] = bool(identity["network.loops"])
    kept = {key: value for key, value in record.items() if key != "foreign"}
    return kept | {"config": config, "identity": record["identity"] | identity}


def _batch(folder: Path, batch: Keys) -> Keys:
    defaults = {f"estimation.{key}": value for key, value in EstimationSettings()}
    del defaults["estimation.seed"], defaults["estimation.method"]
    identity = dict.fromkeys(_UNRECORDED, UNKNOWN) | batch["identity"]
    identity = {key: value for key, value in identity.items() if value != defaults.get(key)}
    return batch | {"identity": identity | _ids_and_loops(folder / batch["token"] / "design.npz")}


def _ids_and_loops(path: Path) -> Keys:
    """Without the stored network nothing is left that holds the old ids, so any will do."""
    with suppress(OSError, ValueError, KeyError, EOFError, BadZipFile), np.load(path) as stored:
        loops = bool(stored["rules.loops"]) or None
        return {"the ids": checksum_of_ids(stored["ties.ids"]), "network.loops": loops}
    return {"the ids": UNKNOWN}


def _state(root: Path, state: Keys) -> Keys:
    plan, chains = state["plan"], chains_in(root, state)
    legs = dict.fromkeys(chains, plan["legs"])
    legs |= {name: [branch["leg"]] for name, branch in plan["branches"].items()}
    for n_folds, folds in plan.get("folds", {}).items():
        legs |= {chain_name(k, int(n_folds)): folds["legs"] for k in range(folds["used"])}
    stages = {name: list(map(_stage, own)) for name, own in legs.items()}
    latest = state.get("latest")
    if latest is None:
        latest = {name: _latest(root, name, chains.get(name, {})) for name in stages}
    return {"chains": chains, "latest": latest, "migrated_stages": stages}


def chains_in(root: Path, state: Keys) -> Keys:
    """Give each chain's progress, with the kind of its trace, which only its columns told."""
    chains = dict(state["tracks"])
    for name, chain in chains.items():
        array = json_keys(root / "traces.zarr" / "tracks" / name / "rows" / "zarr.json")
        imputes = "imputing arcs" in array.get("attributes", {}).get("columns", ())
        chains[name] = chain | {"kind": "imputing" if imputes else "plain"}
    return chains


def _stage(leg: Keys) -> Keys:
    """Keep only what the status and the report's plots show."""
    return {
        "phase": leg["phase"],
        "draws": leg["draws"],
        "update_interval": leg["block"],
        "updates_per_draw": leg["blocks_per_draw"],
    }


def _latest(root: Path, name: str, track: Keys) -> Keys | None:
    labels, n_folds = json_keys(root / "run.json")["labels"], int(name.partition("of")[2] or 1)
    rows = TraceStore(root / "traces.zarr", labels).read(name, Progress(**track))
    if rows is None or not len(rows):
        return None
    with suppress(OSError, ValueError, KeyError, EOFError, BadZipFile):
        with np.load(root / "work" / "prepared.npz") as stored:
            information, estimated = stored["start.information"], stored["start.estimated"]
        return Latest.of(
            Trace(rows[-1], len(labels)), information / n_folds, estimated
        ).model_dump()
    return None


def _result(root: Path, result: Keys) -> Keys:
    rows, plan = result["estimates"], json_keys(root / "state.json").get("plan", {})
    estimates, errors = ([row[key] for row in rows] for key in ("estimate", "se"))
    whole = {"folds": 1, "folds_used": 1, "estimates": estimates, "se": errors}
    added = {
        "finished": not any("reached its max_time" in reason for reason in result["reasons"]),
        "folds": 1,
        "fold_estimates": [],
        "by_folds": [whole | {"comparison_se": errors}] * (result["verdict"] != "not_converged"),
        "moving_terms": [],
        "by_arc_terms": [],
        "degree_test": None,
        "criteria": None,
        "sample": None,
        "errors": None,
        "paired": False,
        "modelled_dependence": bool((plan.get("pseudolikelihood") or {}).get("modelled")),
    }
    if result.get("criteria"):
        result = result | {"criteria": {"clic": None, "relative": False} | result["criteria"]}
    if result["se_method"] != "tapered":  # the routes for large networks were given one in error
        result = result | {"taper": None}
    result = result | {key: value for key, value in added.items() if key not in result}
    return result | {"by_folds": [{"settled": True} | fit for fit in result["by_folds"]]}
