"""What real data seldom mean as written, and the refusal that asks the user which is meant."""

import json
import unicodedata
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from pipeline.config.network import Doubt, NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.read.table import fold
from pipeline.preprocess.read.values import as_number, examples

NEGATIVE_CODES = (-9, -77, -88, -97, -98, -99, -998, -999, -9999, -99999)
_HIGH_CODES = (97, 98, 99, 997, 998, 999, 9998, 9999, 99999)


def refuse_unless(doubt: Doubt, settings: NetworkSettings, problem: str, otherwise: str) -> None:
    """Raise the problem, unless `network.accept` lists it. `otherwise` says when to list it."""
    if doubt not in settings.accept:
        accepted = json.dumps([*settings.accept, doubt])
        raise InputError(f"{problem} {otherwise}, set network.accept = {accepted}.")


def toml_key(name: str) -> str:
    return name if name.isascii() and name.isidentifier() else json.dumps(name, ensure_ascii=False)


def no_answer_codes(distinct: np.ndarray) -> np.ndarray:
    """Mark the numbers that surveys use for no answer, where they lie far from the others."""
    small = np.isin(distinct, range(-8, 0))
    negative, high = np.isin(distinct, NEGATIVE_CODES), np.isin(distinct, _HIGH_CODES)
    rest = distinct[~(small | negative | high)]
    far = np.abs(distinct) / 4 > np.abs(rest).max(initial=0)
    unsigned = (distinct[~negative] >= 0).all()
    # An age of -1 is a code. On a scale from -1 to 1 it is not.
    below = len(rest) > 2 and rest.min() >= 10
    return (negative & (unsigned or far)) | (high & far & (len(rest) > 1)) | (small & below)


def lookalike_key(text: str) -> str | float:
    """What is left of an id or a level without its case, spaces, full stop and idle zeros."""
    text = unicodedata.normalize("NFKC", text)
    number = as_number(text) if len(text) < 16 else None
    return fold(text).removesuffix(".") if number is None else number


def lookalikes(texts: Iterable[str]) -> list[list[str]]:
    groups = defaultdict(list)
    for text in texts:
        groups[lookalike_key(text)].append(text)
    return [group for group in groups.values() if len(group) > 1]


def refuse_lookalikes(what: str, groups: list[list[str]], settings: NetworkSettings) -> None:
    if groups and settings.lookalikes is None:
        raise InputError(
            f"{what} differ only in case, spaces or zeros: {'; '.join(map(examples, groups[:4]))}. "
            'If they are the same, set network.lookalikes = "merge". If they are different, set '
            'network.lookalikes = "keep".'
        )
