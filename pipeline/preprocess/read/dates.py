"""Dates as numbers, for a continuous attribute."""

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.preprocess.read.values import examples

_DAYS = {
    "ISO8601": r"\d{4}-\d\d?(-\d\d?([T ]\d.*)?)?",
    "%Y/%m/%d": r"\d{4}/\d\d?/\d\d?",
    "%d.%m.%Y": r"\d\d?\.\d\d?\.\d{4}",
    "%d/%m/%Y": r"\d\d?/\d\d?/\d{4}",
    "%m/%d/%Y": r"\d\d?/\d\d?/\d{4}",
    "%d-%m-%Y": r"\d\d?-\d\d?-\d{4}",
    "%m-%d-%Y": r"\d\d?-\d\d?-\d{4}",
    # With the month in words, no order is in doubt.
    "mixed": r"\d\d?[ -]?[A-Za-z]{3,9}[ -]?\d{4}|[A-Za-z]{3,9}\.? \d\d?,? \d{4}",
}
_CLOCK = r",? ([0-9]{1,2}):([0-9]{2})(?::([0-9]{2}))? ?([AaPp][Mm])?$"
_SHORT_YEAR = r"\d\d?([/.-])(\d\d?|[A-Za-z]{3})\1\d\d"
_ADVICE = "Write them as 2020-01-31."


def to_days(texts: list[str], what: str) -> np.ndarray | None:
    """Days since 1970-01-01, NaN for other text; None unless most are dates."""
    cells, readings = pd.Series(texts, dtype=object), []
    if 2 * cells.str.contains("[-/ A-Za-z]|[.].*[.]").sum() < len(cells):
        return None  # a long column of decimal commas need not be tried in every form
    days = cells.str.replace(_CLOCK, "", regex=True)
    for form, pattern in _DAYS.items():
        fitting = days.str.fullmatch(pattern).astype(bool)
        if 2 * fitting.sum() >= len(cells):
            dates = pd.to_datetime(days.where(fitting), format=form, errors="coerce", utc=True)
            seconds = dates.dt.tz_localize(None).to_numpy("datetime64[s]") - np.datetime64(0, "s")
            readings.append(seconds / np.timedelta64(1, "D"))
    if not readings and days.str.fullmatch(_SHORT_YEAR).all():
        raise InputError(
            f"{what} holds dates such as {examples(cells[:1])}, whose year lacks its century. "
            + _ADVICE
        )
    if not readings:
        return None
    readings.sort(key=lambda days: np.isnan(days).sum())
    whole = [days for days in readings if not np.isnan(days).any()]
    if len(whole) > 1 and (differing := whole[0] != whole[1]).any():
        raise InputError(
            f"{what} holds dates such as {examples(cells[differing][:1])}, in which the day or "
            f"the month could come first. {_ADVICE}"
        )
    return readings[0] + _part_of_day(cells)


def _part_of_day(cells: pd.Series) -> np.ndarray:
    clock = cells.str.extract(_CLOCK).fillna("0")
    hours, minutes, seconds = (clock[part].to_numpy(float) for part in range(3))
    half = clock[3].str.lower().to_numpy()
    hours = np.where(half == "0", hours, hours % 12 + 12 * (half == "pm"))
    return (hours + minutes / 60 + seconds / 3600) / 24
