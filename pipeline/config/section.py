"""What every section of the model file shares: strict keys, paths and durations."""

import math
from pathlib import Path
from typing import Annotated

import pytimeparse2
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, ValidationInfo


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, ser_json_inf_nan="strings")


def _beside_model_file(path: Path, info: ValidationInfo) -> Path:
    folder = (info.context or {}).get("folder", Path.cwd())
    return (Path(folder) / path.expanduser()).resolve()


def parse_duration(value: object) -> float:
    """Seconds in a number, or in text such as "90s", "1h30m" or "01:30:00"."""
    # 12:00 could be hours or minutes.
    seconds = None if str(value).count(":") == 1 else pytimeparse2.parse(str(value))
    if not (isinstance(seconds, int | float) and 0 < seconds < math.inf):
        raise ValueError(f'{value!r} is not a duration; write, for example, "90s", "5m" or "1h30m"')
    return seconds


# Relative to the folder given as the validation context's "folder": that of the model file.
FilePath = Annotated[Path, AfterValidator(_beside_model_file)]
Duration = Annotated[float, BeforeValidator(parse_duration)]
