"""What every section of the model file shares: strict keys, paths and durations."""

import math
import re
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, ValidationInfo

_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}
_PART = r"(\d+(?:\.\d+)?)\s*(d(?:ays?)?|h(?:ours?)?|m(?:in(?:utes?)?)?|s(?:ec(?:onds?)?)?)\s*"


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, ser_json_inf_nan="strings")


def _beside_model_file(path: Path, info: ValidationInfo) -> Path:
    folder = (info.context or {}).get("folder", Path.cwd())
    return (Path(folder) / path.expanduser()).resolve()


def parse_duration(value: object) -> float:
    """Seconds in a number, or in text such as "90s", "1h30m" or "01:30:00"."""
    text = str(value).strip().lower()
    if re.fullmatch(f"(?:{_PART})+", text):
        seconds = sum(float(n) * _SECONDS[unit[0]] for n, unit in re.findall(_PART, text))
    elif clock := re.fullmatch(r"(\d+):(\d\d):(\d\d)", text):
        seconds = int(clock[1]) * 3600 + int(clock[2]) * 60 + int(clock[3])
    else:
        try:
            seconds = float(text)
        except ValueError:
            seconds = math.nan
    if not 0 < seconds < math.inf:
        raise ValueError(f'{value!r} is not a duration; write, for example, "90s", "5m" or "1h30m"')
    return seconds


# Relative to the folder given as the validation context's "folder": that of the model file.
FilePath = Annotated[Path, AfterValidator(_beside_model_file)]
Duration = Annotated[float, BeforeValidator(parse_duration)]
