"""Reading a model file, with `--set` changes, into checked settings."""

import typing
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import BaseModel, Field, ValidationError, ValidationInfo, field_validator

from pipeline.config.cluster import ClusterSettings
from pipeline.config.estimation import EstimationSettings
from pipeline.config.gof import GofSettings
from pipeline.config.model import ConstraintSettings, ModelSettings, with_formula_read
from pipeline.config.network import NetworkSettings, PreprocessSettings
from pipeline.config.section import Section
from pipeline.config.simulate import SimulateSettings, StudySettings
from pipeline.config.text import check_depth, parse_toml, read_toml
from pipeline.errors import InputError, did_you_mean


class Config(Section):
    network: NetworkSettings = NetworkSettings()
    preprocess: PreprocessSettings = PreprocessSettings()
    model: ModelSettings = ModelSettings()
    constraints: ConstraintSettings = ConstraintSettings()
    estimation: EstimationSettings = Field(EstimationSettings(), validate_default=True)
    cluster: ClusterSettings = ClusterSettings()
    simulate: SimulateSettings = SimulateSettings()
    study: StudySettings = StudySettings()
    gof: GofSettings = GofSettings()

    @field_validator("constraints", mode="before")
    @classmethod
    def _for_this_network(cls, keys: Any, info: ValidationInfo) -> Any:
        return with_formula_read(keys, "network" in info.data and info.data["network"].bipartite)

    @field_validator("estimation")
    @classmethod
    def _whole_for_targets(
        cls, own: EstimationSettings, info: ValidationInfo
    ) -> EstimationSettings:
        if "model" not in info.data or info.data["model"].target_stats is None:
            return own
        if own.method != "default" or (own.folds or 1) > 1:
            raise ValueError(
                "model.target_stats takes the default method and no folds, since there are no "
                "observed ties to condition on"
            )
        return own.model_copy(update={"folds": 1})


def load_config(path: Path, changes: Sequence[str] = ()) -> Config:
    keys = read_toml(path)
    apply_changes(keys, changes)
    return validate(keys, path.parent, str(path))


def apply_changes(keys: dict[str, Any], changes: Sequence[str]) -> None:
    """Apply `section.key=value` changes, each value being TOML or a bare string."""
    for change in changes:
        name, equals, text = change.partition("=")
        *sections, key = name.strip().split(".")
        if not equals or not sections:
            raise InputError(f"--set {change}: write section.key=value, as in estimation.seed=2.")
        table = keys
        for section in sections:
            table = table.setdefault(section, {})
            if not isinstance(table, dict):
                raise InputError(f"--set {change}: {section} is not a section.")
        try:
            table[key] = parse_toml(f"value = {text}", "--set")["value"]
        except InputError:
            table[key] = text


def validate(keys: Mapping[str, Any], folder: Path, source: str) -> Config:
    """Checked settings. Paths are relative to `folder`; errors name `source`."""
    check_depth(keys, source)
    try:
        return Config.model_validate(keys, context={"folder": folder})
    except ValidationError as error:
        faults: dict[str, str] = {}
        for fault in error.errors():
            name, section = _locate(fault["loc"])
            faults.setdefault(name, _explain(name, section, fault))
        raise InputError("\n".join(f"{source}: {fault}" for fault in faults.values())) from None


def _section_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_section_in, typing.get_args(annotation))), None)


def _locate(location: Sequence[int | str]) -> tuple[str, type[BaseModel]]:
    """The dotted key of a fault, less pydantic's names for union members, and its section."""
    section: type[BaseModel] = Config
    names: list[str] = []
    for part in location:
        names.append(str(part + 1) if isinstance(part, int) else part)
        if field := section.model_fields.get(str(part)):
            if (deeper := _section_in(field.annotation)) is None:
                break
            section = deeper
    return ".".join(names), section


def _explain(name: str, section: type[BaseModel], fault: Mapping[str, Any]) -> str:
    if fault["type"] == "extra_forbidden":
        key = name.rpartition(".")[2]
        for title, field in Config.model_fields.items():
            other = _section_in(field.annotation)
            near = did_you_mean(key, section.model_fields) and section is not Config
            if other and key in other.model_fields and not near:
                return f"unknown key {name}. It belongs in [{title}]."
        hint = did_you_mean(key, section.model_fields)
        return f"unknown key {name}.{hint or ' Valid here: ' + ', '.join(section.model_fields)}"
    if fault["type"] == "value_error":
        return f"{name}: {fault['ctx']['error']}."
    if fault["type"] == "missing":
        return f"{name} is missing."
    if fault["type"] == "model_type":
        return f"{name} must be a section, headed [{name}]."
    wanted = fault["msg"].removeprefix("Input ")
    return f"{name} is {str(fault['input'])[:80]!r}, but {wanted[0].lower()}{wanted[1:]}."
