"""statnet's `levels`, `levels2`, `nodes`, `base` and `keep`: choosing among a term's levels."""

from collections.abc import Sequence

from pipeline.config.formula import vector_of
from pipeline.errors import InputError, did_you_mean

_BY_SIZE = {"LARGEST": max, "SMALLEST": min}


def chosen(
    text: str, key: str, value: str, names: Sequence[str], sizes: Sequence[int] = ()
) -> list[int]:
    """Places in `names`, in the order asked for. `base` gives those to leave out."""
    places, by_size = range(len(names)), _BY_SIZE.get(value.lstrip("- "))
    if by_size and sizes:
        one = by_size(places, key=sizes.__getitem__)
        return [k for k in places if (k == one) != value.startswith("-")]
    try:
        items, as_is = vector_of(value)
    except ValueError:
        raise InputError(
            f"{text}: cannot read {key}={value}. Give places, as in -1 or c(2, 3); values, as in "
            'c("F", "M") or I(7:9); or TRUE for all.'
        ) from None
    if items and all(isinstance(item, bool) for item in items):
        return [k for k in places if items[k % len(items)]]
    if as_is or any(isinstance(item, str) for item in items):
        return [_place_of(text, item, names) for item in items]
    numbers = [float(item) * (-1 if key == "base" else 1) for item in items]
    if not all(number.is_integer() and abs(number) <= len(names) for number in numbers):
        raise InputError(
            f"{text}: {key} counts places from 1, and there are only {len(names):,}. To give the "
            f"values themselves, write I({value})."
        )
    if all(number <= 0 for number in numbers):
        return [k for k in places if -(k + 1) not in numbers]
    if min(numbers) < 0:
        raise InputError(f"{text}: {key} mixes places to keep with places to leave out.")
    return [int(number) - 1 for number in numbers if number]


def _place_of(text: str, item: float | str | bool, names: Sequence[str]) -> int:
    name = f"{item:.15g}" if isinstance(item, float) else str(item)
    if name not in names:
        raise InputError(f"{text}: there is no level {name!r}.{did_you_mean(name, names[:1000])}")
    return names.index(name)
