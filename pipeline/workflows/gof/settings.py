"""The run's own [gof] and [cluster] sections, with the user's changes."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pipeline.config.load import Config, apply_changes, validate
from pipeline.errors import InputError

_SECTIONS = ("gof", "cluster")


def changed_config(stored: Mapping[str, Any], changes: Mapping[str, Any] | Sequence[str]) -> Config:
    asked = _by_section(changes)
    if others := [name for name in asked if name not in _SECTIONS]:
        raise InputError(
            f"gof takes changes to [gof] and [cluster] only, not to [{others[0]}]: the model is "
            "the one that was fitted."
        )
    kept = {name: dict(stored.get(name, {})) for name in _SECTIONS}
    # One cluster's queue, address and number of workers mean nothing on another.
    cluster, before = asked.get("cluster", {}), kept["cluster"]
    kind = None if before.get("address") else before.get("kind", "local")
    moved = "address" in cluster and not before.get("address")
    if moved or "profile" in cluster or str(cluster.get("kind", kind)).lower() != str(kind).lower():
        kept["cluster"] = {}
    keys = {name: kept[name] | asked.get(name, {}) for name in _SECTIONS}
    return validate(keys, Path.cwd(), "gof")


def _by_section(changes: Mapping[str, Any] | Sequence[str]) -> dict[str, dict[str, Any]]:
    asked: dict[str, dict[str, Any]] = {}
    if not isinstance(changes, Mapping):
        apply_changes(asked, [changes] if isinstance(changes, str) else changes)
        return asked
    for name, value in changes.items():
        section, _, key = name.partition(".")
        if not key and not isinstance(value, Mapping):
            raise InputError(f"{name} is not a section. Write, for example, gof.networks.")
        asked.setdefault(section, {}).update({key: value} if key else value)
    return asked
