"""The arguments that name the data, as the keys of a model file."""

import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from pipeline.config.load import Config, validate
from pipeline.config.network import Covariate, Given, flattened
from pipeline.errors import InputError
from pipeline.interface.api.calls import Settings, merged
from pipeline.preprocess.graph import NetworkSource
from pipeline.preprocess.model.declared import is_series
from pipeline.preprocess.read import network_from_object, read_for_targets
from pipeline.preprocess.read.values import spell


class Data(NamedTuple):
    network: Any
    nodes: Any
    directed: bool | None
    covariates: Mapping[str, Any] | None
    unobserved: Any
    by: str | None
    network_attributes: Any

    @property
    def tables(self) -> Any:
        nodes = self.nodes
        return (
            (nodes if isinstance(nodes, list | tuple | Mapping) else [nodes])
            if flattened(nodes)
            else None
        )


def configured(
    caller: str, data: Data, settings: Settings | None, arguments: Settings
) -> tuple[Config, NetworkSource | None]:
    """Give the checked settings, and what reads the network unless all the data are in files."""
    network, tables = data.network, data.tables
    own = data._asdict()
    del own["network"], own["nodes"]
    if in_files := all(map(_is_path, flattened([network, tables]))):
        own |= {"edges": _by_text(network), "nodes": _by_text(tables)}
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
    if config.model.target_stats is not None:
        return config, partial(read_for_targets, network, tables, config.network)
    series = bool(config.model.terms) and is_series(config)
    return config, partial(network_from_object, network, tables, config.network, series=series)


def _by_text(files: Any) -> Any:
    """A dict may name its networks by numbers, but a model file cannot."""
    return {spell(k): file for k, file in files.items()} if isinstance(files, Mapping) else files


def _is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike | None)


def _with_objects_wrapped(section: Mapping[str, Any]) -> dict[str, Any]:
    def wrapped(name: str, value: Any) -> Any:
        return value if _is_path(value) else Given(name, value)

    keys = dict(section) | {
        k: wrapped(k, section.get(k)) for k in ("unobserved", "network_attributes")
    }
    if (covariates := section.get("covariates")) is not None:
        if not isinstance(covariates, Mapping):
            raise InputError('covariates is a dict by name, such as {"distance": matrix}.')
        keys["covariates"] = {}
        for name, value in covariates.items():
            has_keys = isinstance(value, dict) and value.keys() & Covariate.model_fields.keys()
            own = value if has_keys else {"file": value}
            file = wrapped(f"covariates[{name!r}]", own.get("file"))
            keys["covariates"][name] = own | {"file": file}
    return {key: value for key, value in keys.items() if key in section}
