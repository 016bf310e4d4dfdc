"""The [cluster] section: where the workers come from."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ByteSize,
    Field,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from pipeline.config.section import Duration, FilePath, Section, parse_duration
from pipeline.config.text import read_toml
from pipeline.errors import InputError, did_you_mean

_TLS_FILES = ("tls_ca_file", "tls_cert", "tls_key")
_BATCH_KEYS: tuple[str, ...] = ("queue", "account", "interface", "setup", "directives")
_BATCH_KEYS += ("job_directives_skip", "resource_spec")
_DASKS_NAMES = {"job_extra_directives": "directives", "job_script_prologue": "setup"}


def _walltime(value: object) -> float:
    if with_days := re.fullmatch(r"(\d+)-(\d+):(\d\d):(\d\d)", str(value).strip()):
        value = "{}d{}h{}m{}s".format(*with_days.groups())
    seconds = parse_duration(value)
    if seconds < 60:
        raise ValueError(f'{value!r} is less than a minute; give a unit, as in "30m" or "12h"')
    return seconds


def _enough_memory(size: ByteSize) -> ByteSize:
    if size < 100_000_000:
        raise ValueError(f'{size:,} bytes cannot hold a worker; give a unit, as in "4GB"')
    return size


def _word(text: str) -> str:
    if not re.fullmatch(r"""[^\s'"#\\]+""", text):
        raise ValueError(f"{text!r} must be one word, without spaces, quotes or #")
    return text


def _directive(text: str) -> str:
    option = re.sub(r"^#(SBATCH|PBS)\s+", "", text.strip())
    if not option.startswith("-") or not option.isprintable():
        raise ValueError(f'{text!r} must be one line of options, such as "--qos=long"')
    return option


def _lower_case(value: object) -> object:
    return value.lower() if isinstance(value, str) else value


def _listed(value: object) -> object:
    return [value] if isinstance(value, str) else value


# Accounts are often numbers.
Word = Annotated[str, Field(coerce_numbers_to_str=True), AfterValidator(_word)]
Directive = Annotated[str, AfterValidator(_directive)]


class ClusterSettings(Section):
    kind: Annotated[Literal["local", "slurm", "pbs"], BeforeValidator(_lower_case)] = "local"
    workers: Annotated[int, Field(ge=1, strict=True)] | None = None
    retries: Annotated[int, Field(ge=0, strict=True)] = 3
    memory: Annotated[ByteSize, AfterValidator(_enough_memory)] | None = None
    connect_timeout: Duration = 300.0
    profile: FilePath | None = None

    queue: Word | None = None
    account: Word | None = None
    walltime: Annotated[float, BeforeValidator(_walltime)] = 3600.0
    interface: Word | None = None
    setup: Annotated[tuple[str, ...], BeforeValidator(_listed)] = ()
    directives: Annotated[tuple[Directive, ...], BeforeValidator(_listed)] = ()
    job_directives_skip: Annotated[tuple[str, ...], BeforeValidator(_listed)] = ()
    resource_spec: Word | None = None

    address: Word | None = None
    tls_ca_file: FilePath | None = None
    tls_cert: FilePath | None = None
    tls_key: FilePath | None = None

    @model_validator(mode="before")
    @classmethod
    def _fill_from_profile(cls, keys: Any, info: ValidationInfo) -> Any:
        if not isinstance(keys, dict):
            return keys
        keys = _with_own_names(keys)
        if not isinstance(keys.get("profile"), str | Path):
            return keys
        path = TypeAdapter(FilePath).validate_python(keys["profile"], context=info.context)
        return _read_profile(path) | keys

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        if self.address and self.kind != "local":
            raise ValueError(f'give either address or kind = "{self.kind}", not both')
        for key in _BATCH_KEYS:
            if getattr(self, key) and "kind" not in self.model_fields_set and not self.address:
                raise ValueError(f'{key} needs kind = "slurm" or "pbs"')
        if self.resource_spec and self.kind == "slurm":
            raise ValueError("resource_spec is for PBS; for SLURM, use memory or directives")
        if any(getattr(self, key) for key in _TLS_FILES):
            if not (self.address or "").startswith("tls://"):
                raise ValueError('the tls_ files need an address that starts with "tls://"')
            if not (self.tls_ca_file and self.tls_cert):
                raise ValueError("give both tls_ca_file and tls_cert")
        return self


def _with_own_names(keys: dict[str, Any]) -> dict[str, Any]:
    for theirs, ours in _DASKS_NAMES.items():
        if theirs in keys and ours in keys:
            raise ValueError(f"{theirs} is another name for {ours}; give only one")
    return {_DASKS_NAMES.get(key, key): value for key, value in keys.items()}


def _read_profile(path: Path) -> dict[str, Any]:
    try:
        keys = read_toml(path)
    except InputError as error:
        raise ValueError(f"cannot read the profile: {str(error).rstrip('.')}") from None
    if set(keys) == {"cluster"} and isinstance(keys["cluster"], dict):
        keys = keys["cluster"]
    if not keys:  # The chains would run on the login node.
        raise ValueError(f"the profile {path} sets no key")
    keys = _with_own_names(keys)
    valid = [key for key in ClusterSettings.model_fields if key != "profile"]
    for key in keys:
        if key not in valid:
            raise ValueError(
                f"unknown key {key!r} in the profile {path}.{did_you_mean(key, valid)}"
            )
    try:
        ClusterSettings.model_validate(keys)
    except ValidationError as error:
        # A fault of no single key may yet be mended by the model file's own keys.
        for fault in error.errors():
            if fault["loc"]:
                reason = fault["msg"].removeprefix("Value error, ")
                raise ValueError(f"{fault['loc'][0]} in the profile {path}: {reason}") from None
    beside = {key: path.parent / Path(keys[key]).expanduser() for key in _TLS_FILES if key in keys}
    return keys | beside
