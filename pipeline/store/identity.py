"""What must stay the same for a run to go on, and how to say what changed."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pipeline.config.load import Config
from pipeline.errors import InputError
from pipeline.files import plain
from pipeline.preprocess.model.problem import Problem


def model_identity(config: Config, problem: Problem) -> dict[str, Any]:
    """The model and its data."""
    fingerprints = problem.fingerprints()
    sizes = f"{len(problem.ties.roles):,} nodes and {len(problem.ties.arcs):,} ties"
    return plain(
        {
            "model.terms": [term.canonical for term in problem.terms],
            "model.fixed": {t.canonical: t.fixed for t in problem.terms if t.fixed is not None},
            "network.directed": problem.ties.directed,
            "preprocess.max_degree": config.preprocess.max_degree,
            "the network": f"{sizes} (checksum {fingerprints['ties']})",
            "the node attributes": f"checksum {fingerprints['attributes']}",
        }
        | _changed_keys("constraints", config.constraints)
    )


def estimation_identity(config: Config) -> dict[str, Any]:
    settings = config.estimation
    keys = {"estimation.seed": settings.seed, "estimation.method": settings.method}
    return keys | _changed_keys("estimation.paper", settings.paper)


def require_same(folder: Path, stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> None:
    keys = [key for key in {**stored, **wanted} if stored.get(key) != wanted.get(key)]
    if "model.terms" in keys:  # other terms read other attributes
        keys = [key for key in keys if key != "the node attributes"]
    if not keys:
        return
    lines = [f"  {key}: was {_shown(stored, key)}, is now {_shown(wanted, key)}" for key in keys]
    raise InputError(
        "\n".join([f"{folder} holds work on a different model or different data:", *lines])
        + "\nGive another --out to keep both, or --fresh to discard it."
    )


def _changed_keys(title: str, section: Any) -> dict[str, Any]:
    # Defaults are left out, so that a key added by a later version changes no stored identity.
    return {f"{title}.{k}": v for k, v in section.model_dump(exclude_defaults=True).items()}


def _shown(identity: Mapping[str, Any], key: str) -> str:
    value = identity.get(key)
    if isinstance(value, list):
        return ", ".join(map(str, value))
    return "not set" if value is None or value == {} else str(value)
