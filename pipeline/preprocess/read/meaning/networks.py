"""The column `network.by`, which sorts the rows of a long file into waves or networks."""

import re
from collections.abc import Mapping
from contextlib import suppress

import numpy as np
import pandas as pd

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.read.dates import to_days
from pipeline.preprocess.read.doubts import lookalikes, refuse_lookalikes
from pipeline.preprocess.read.ids import whole_number
from pipeline.preprocess.read.meaning.relations import codes_of
from pipeline.preprocess.read.records import Networks, TieColumn
from pipeline.preprocess.read.table import Places, fold
from pipeline.preprocess.read.values import MISSING, as_number, is_number, normalised


def networks_in(
    column: TieColumn,
    places: Places,
    order: list[str] | None,
    where: Mapping[str, object],
    settings: NetworkSettings,
) -> Networks:
    """Name the networks and put them in order. `order` is that of an ordered category."""
    gaps = [code for code, level in enumerate(column.levels) if level.lower() in MISSING]
    if (lacking := np.isin(column.codes, gaps)).any():
        raise InputError(f"{places[int(lacking.argmax())]}: column {column.name!r} has no value.")
    levels = [whole_number(level) or normalised(level) for level in column.levels]
    alike = [] if settings.lookalikes == "keep" else lookalikes(dict.fromkeys(levels))
    refuse_lookalikes(f"{places.name}: some values of {column.name!r}", alike, settings)
    spelling = {text: group[0] for group in alike for text in group}
    levels = [spelling.get(level, level) for level in levels]
    kept, is_chosen = levels, False
    for key, wanted in where.items():
        if is_chosen := fold(key) == fold(column.name):
            values = wanted if isinstance(wanted, list) else [wanted]
            kept = [levels[c] for value in values for c in codes_of(column, value, places.name)]
            break
    kept = list(dict.fromkeys(kept))
    timed = [level for level in order if level in kept] if order else in_order_of_time(kept)
    kept = timed or (kept if is_chosen else sorted(kept, key=_natural))
    names = [column.value_labels.get(level, level) for level in kept]
    codes = pd.Index(kept).get_indexer(levels).astype(np.int32)[column.codes]
    return Networks(
        names if len(set(names)) == len(kept) else kept, codes, bool(timed) or is_chosen
    )


def in_order_of_time(names: list[str]) -> list[str] | None:
    """Sort numbers, dates, and names such as w9 and w10. Other names have no such order."""
    if all(map(is_number, names)):
        return sorted(names, key=lambda name: as_number(name) or 0)
    with suppress(InputError):  # as when the day and the month could be swapped
        if (days := to_days(names, "")) is not None and np.isfinite(days).all():
            return [names[k] for k in np.argsort(days)]
    forms = {re.sub(r"\d+", "0", fold(name)) for name in names}
    # Of several numbers, the first must be the year: Q4 2019 comes before Q1 2020.
    if len(forms) == 1 and all(re.fullmatch(r"\D*(\d+\D*|\d{4}.*)", name) for name in names):
        return sorted(names, key=_natural)
    return None


def _natural(name: str) -> list[str | tuple[int, str]]:
    parts = re.split(r"0*([0-9]+)", fold(name))
    return [(len(part), part) if k % 2 else part for k, part in enumerate(parts)]


def set_apart(
    ids: np.ndarray, ends: np.ndarray, of_rows: Networks
) -> tuple[np.ndarray, np.ndarray, Networks]:
    """Give an id a place of its own in each network that has it, in order of network.

    Returns the ids, `ends` as positions in them, and the network of each.
    """
    keys = of_rows.codes[:, None].astype(np.int64) * len(ids) + ends
    positions, distinct = pd.factorize(keys.ravel(), sort=True)
    codes, own = np.divmod(distinct, len(ids))
    of_ids = Networks(of_rows.names, codes, of_rows.in_order)
    return ids[own], positions.astype(np.int32).reshape(-1, 2), of_ids
