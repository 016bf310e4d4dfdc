"""statnet's `levels`, `levels2`, `nodes`, `base` and `keep`: choosing among a term's levels."""

from collections.abc import Mapping, Sequence
from itertools import islice

from pipeline.config.arithmetic import vector_of
from pipeline.config.expressions import ExpressionError
from pipeline.errors import InputError, did_you_mean

_BY_SIZE = {"LARGEST": max, "SMALLEST": min}


def chosen(
    text: str, key: str, value: str, names: Sequence[str], sizes: Sequence[int] = ()
) -> list[int]:
    """Places in `names`, in the order asked for. `base` gives those to leave out."""
    if key != "base":
        return _places(text, key, value, names, sizes)
    left_out = set(_places(text, key, value, names, sizes))
    return [k for k in range(len(names)) if k not in left_out]


def _places(
    text: str, key: str, value: str, names: Sequence[str], sizes: Sequence[int]
) -> list[int]:
    places, by_size = range(len(names)), _BY_SIZE.get(value.lstrip("- "))
    if by_size and sizes:
        one = by_size(places, key=sizes.__getitem__)
        return [k for k in places if (k == one) != value.startswith("-")]
    try:
        vector = vector_of(value)
    except ExpressionError:
        raise InputError(
            f"{text}: cannot read {key}={value}. Give places, as in -1 or c(2, 3); values, as in "
            'c("F", "M") or I(7:9); or TRUE for all.'
        ) from None
    items, as_is = vector.items, vector.as_is
    if items and all(isinstance(item, bool) for item in items):
        return [k for k in places if items[k % len(items)]]
    if as_is or any(isinstance(item, str) for item in items):
        by_name = {name: k for k, name in enumerate(names)}
        return [_place_of(text, item, by_name) for item in items]
    numbers = [float(item) for item in items if item]
    if not all(number.is_integer() and abs(number) <= len(names) for number in numbers):
        hint = f" Places count from 1. To give the values themselves, write I({value})."
        raise InputError(
            f"{text}: {key} has only {len(names):,} to choose from.{hint * (value in text)}"
        )
    if numbers and max(numbers) < 0:
        return sorted(set(places) - {int(-number) - 1 for number in numbers})
    if numbers and min(numbers) < 0:
        raise InputError(f"{text}: {key} mixes places to keep with places to leave out.")
    return [int(number) - 1 for number in numbers]


def _place_of(text: str, item: float | str | bool, by_name: Mapping[str, int]) -> int:
    name = f"{item:.15g}" if isinstance(item, float) else str(item)
    if name not in by_name:
        hint = did_you_mean(name, islice(by_name, 1000))
        raise InputError(f"{text}: there is no level {name!r}.{hint}")
    return by_name[name]
