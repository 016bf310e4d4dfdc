"""What must stay the same for work in a folder to go on, and how to say what changed.

Every setting counts unless it is listed here as harmless, by its own name or by its section's.
"""

import hashlib
import json
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
from pydantic_core import to_jsonable_python

from pipeline.config.load import Config
from pipeline.config.section import Section
from pipeline.errors import InputError
from pipeline.files import plain
from pipeline.preprocess.model.problem import Problem

UNKNOWN = "not recorded"  # a stored value that agrees with any other


def _keys(section: str, names: str) -> set[str]:
    return {f"{section}.{name}" for name in names.split()}


# These act only through the terms and the data that come of them, which `model_identity` holds.
COUNTED_BY_THEIR_EFFECT = {
    *_keys("model", "terms fixed offset_coef missing_attributes fixed_decay own_terms variables"),
    "model.joiners",
    *_keys("network", "edges nodes edges_url nodes_url directed covariates relation where"),
    *_keys("network", "missing strict min_weight unobserved non_respondents unlisted"),
    *_keys("network", "unobserved_codes no_tie_codes forbidden_codes lookalikes accept"),
    *_keys("network", "source target weight header layout id first_id mode node_columns"),
    *_keys("network", "encoding delimiter decimal comments by network_attributes"),
    "constraints.frozen",
}
_ALWAYS = COUNTED_BY_THEIR_EFFECT | {"cluster"} | _keys("estimation", "max_time criteria clustered")
# A fit keeps its draws under these, and makes more if it needs them.
_EFFORT = _keys("estimation", "chains tolerance max_t_ratio max_sweeps folds folds_used route")
_EFFORT |= {"estimation.closed_form"}
HARMLESS = {
    "run": _ALWAYS | _EFFORT | {"simulate", "study", "gof"},
    # The method decides whether degrees are bounded. The seed that is used is added by the caller.
    "simulate": _ALWAYS
    | _EFFORT
    | _keys("estimation", "seed paper")
    | _keys("simulate", "networks max_mean_degree max_time allow_far")
    | {"study", "gof"},
    "study": _ALWAYS
    | _keys("simulate", "networks burn_in interval chains max_time allow_far format")
    | {"study.variants", "gof"},
    "meta": _ALWAYS | {"simulate", "study", "gof"},
    # `gof` can change only [gof] and [cluster], and keeps each seed's chains apart.
    "gof": {*Config.model_fields} - {"gof"} | _keys("gof", "networks max_time seed last_networks"),
}


def settings_that_count(config: Config, harmless: Collection[str]) -> dict[str, Any]:
    """Give the settings that differ from the defaults, so that a new key changes no identity."""
    return plain(to_jsonable_python(dict(_changed(config, harmless)), inf_nan_mode="constants"))


def model_identity(config: Config, problem: Problem) -> dict[str, Any]:
    """Give the terms as they were understood, and checksums of the data as they were read."""
    if problem.targets is not None:  # another machine's search may find other ties
        problem = replace(problem, ties=problem.ties.emptied(snowball=False))
    fingerprints = problem.fingerprints()
    names = problem.ties.network_names
    sizes = f"{len(problem.ties.roles):,} nodes and {len(problem.ties.arcs):,} ties"
    return plain(
        {
            "model.terms": [term.canonical for term in problem.terms],
            "model.fixed": {t.canonical: t.fixed for t in problem.terms if t.fixed is not None},
            "network.directed": problem.ties.directed,
            "the network": f"{sizes} (checksum {fingerprints['ties']})",
            "the ids": checksum_of_ids(problem.ties.ids),
            "the node attributes": f"checksum {fingerprints['attributes']}",
        }
        | ({"the names of the networks": checksum_of_ids(names)} if len(names) else {})
    )


def checksum_of_ids(ids: np.ndarray) -> str:
    raw = (
        ids.astype("<i8").tobytes() if ids.dtype.kind == "i" else json.dumps(ids.tolist()).encode()
    )
    return f"checksum {hashlib.sha256(raw).hexdigest()[:32]}"


def run_identity(config: Config) -> dict[str, Any]:
    return settings_that_count(config, HARMLESS["run"]) | _seed_and_method(config)


def simulation_identity(config: Config) -> dict[str, Any]:
    return settings_that_count(config, HARMLESS["simulate"])


def study_identity(config: Config) -> dict[str, Any]:
    return settings_that_count(config, HARMLESS["study"]) | _seed_and_method(config)


def meta_identity(config: Config) -> dict[str, Any]:
    return settings_that_count(config, HARMLESS["meta"]) | _seed_and_method(config)


def gof_identity(config: Config) -> dict[str, Any]:
    return settings_that_count(config, HARMLESS["gof"])


def require_same(
    folder: Path, stored: Mapping[str, Any], wanted: Mapping[str, Any], hint: str = ""
) -> None:
    keys = [k for k in {**stored, **wanted} if stored.get(k) not in (wanted.get(k), UNKNOWN)]
    if "model.terms" in keys:  # other terms read other attributes
        keys = [key for key in keys if key != "the node attributes"]
    if not keys:
        return
    lines = [f"  {key}: was {_shown(stored, key)}, is now {_shown(wanted, key)}" for key in keys]
    raise InputError(
        "\n".join([f"{folder} holds work on a different model or different data:", *lines])
        + f"\n{hint}Give another --out to keep both, or --fresh to discard it."
    )


def other_data(first: Mapping[str, Any], second: Mapping[str, Any]) -> list[str]:
    """Name the parts of two runs' identities by which they do not explain the same ties."""
    of_the_data = ("the network", "the ids", "network.", "constraints.")
    keys = [key for key in {**first, **second} if key.startswith(of_the_data)]
    return [key for key in keys if len({str(first.get(key)), str(second.get(key))} - {UNKNOWN}) > 1]


def keys_left_out(stored: Mapping[str, Any], present: Mapping[str, Any]) -> str:
    """Name the keys of a stored config that may be why the same files now give another model."""
    lines = [
        f"  {title}.{' '.join(tomli_w.dumps({key: value}).split())}\n"
        for title in ("network", "model")
        for key, value in stored.get(title, {}).items()
        if f"{title}.{key}" in COUNTED_BY_THEIR_EFFECT and key not in present.get(title, {})
        if value is not None
    ]
    return "".join(["It was begun with these keys, which are not set now:\n", *lines]) * bool(lines)


def _seed_and_method(config: Config) -> dict[str, Any]:
    settings = config.estimation
    return {"estimation.seed": settings.seed, "estimation.method": settings.method}


def _changed(
    section: Section, harmless: Collection[str], title: str = ""
) -> Iterator[tuple[str, Any]]:
    for key, field in type(section).model_fields.items():
        name, value = title + key, getattr(section, key)
        if name in harmless:
            continue
        if isinstance(value, Section):
            yield from _changed(value, harmless, f"{name}.")
        elif value != field.get_default(call_default_factory=True):
            yield name, value


def _shown(identity: Mapping[str, Any], key: str) -> str:
    value = identity.get(key)
    if isinstance(value, list):
        return ", ".join(map(str, value))
    return "not set" if value is None or value == {} else str(value)
