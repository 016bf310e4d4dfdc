"""The arguments that name the data, as the keys of a model file."""

import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from pipeline.config.load import Config, validate
from pipeline.config.network import Given
from pipeline.errors import InputError
from pipeline.interface.api.calls import Settings, merged
from pipeline.preprocess.graph import NetworkSource
from pipeline.preprocess.read import network_from_object, read_for_targets


class Data(NamedTuple):
    network: Any
    nodes: Any
    directed: bool | None
    covariates: Mapping[str, Any] | None
    unobserved: Any

    @property
    def tables(self) -> list[Any]:
        nodes = self.nodes
        return list(nodes) if isinstance(nodes, list | tuple) else [] if nodes is None else [nodes]


def configured(
    caller: str, data: Data, settings: Settings | None, arguments: Settings
) -> tuple[Config, NetworkSource | None]:
    """Give the checked settings, and what reads the network unless all the data are in files."""
    network, tables = data.network, data.tables
    in_files = all(map(_is_path, [network, *tables]))
    own = {"directed": data.directed, "covariates": data.covariates, "unobserved": data.unobserved}
    own |= {"edges": network, "nodes": tables or None} if in_files else {}
    if isinstance(settings, Mapping) and isinstance(settings.get("network"), Mapping):
        settings = {**settings, "network": _with_objects_wrapped(settings["network"])}
    keys = merged(settings, {"network": _with_objects_wrapped(own), **arguments})
    section = keys.setdefault("network", {})
    if not in_files and section.keys() & {"edges", "nodes"}:
        raise InputError("Give the network and its nodes as arguments, not in settings.")
    if callable(getattr(type(network), "is_directed", None)) and not section.get("bipartite"):
        section.setdefault("directed", network.is_directed())
    config = validate(keys, Path.cwd(), caller)
    if in_files and not config.network.has_objects:
        return config, None
    read = network_from_object if config.model.target_stats is None else read_for_targets
    return config, partial(read, network, tables or None, config.network)


def _is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike | None)


def _with_objects_wrapped(section: Mapping[str, Any]) -> dict[str, Any]:
    def wrapped(name: str, value: Any) -> Any:
        return value if _is_path(value) else Given(name, value)

    keys = dict(section, unobserved=wrapped("unobserved", section.get("unobserved")))
    if (covariates := section.get("covariates")) is not None:
        if not isinstance(covariates, Mapping):
            raise InputError('covariates is a dict by name, such as {"distance": matrix}.')
        keys["covariates"] = {}
        for name, value in covariates.items():
            own = value if isinstance(value, dict) else {"file": value}
            file = wrapped(f"covariates[{name!r}]", own.get("file"))
            keys["covariates"][name] = own | {"file": file}
    return {key: value for key, value in keys.items() if key in section}
