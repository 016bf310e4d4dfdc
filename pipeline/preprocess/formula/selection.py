"""statnet's `levels`, `levels2`, `nodes`, `base` and `keep`: choosing among a term's levels."""

import re
from collections.abc import Mapping, Sequence
from itertools import islice
from typing import NamedTuple

from pipeline.config.arithmetic import Vector, value_of, vector_of
from pipeline.config.expressions import Applied, ExpressionError, as_text, parse_expression
from pipeline.errors import InputError, did_you_mean

Cell = tuple[int, int]


class Grid(NamedTuple):
    """A mixing table. A symmetric one has only the cells on and above its diagonal."""

    rows: Sequence[str]
    columns: Sequence[str]
    symmetric: bool

    @property
    def cells(self) -> list[Cell]:
        return [
            (row, column)
            for column in range(len(self.columns))
            for row in range(column + 1 if self.symmetric else len(self.rows))
        ]


def selected(
    text: str,
    given: Mapping[str, str],
    keys: str,
    names: Sequence[str],
    skip: int = 0,
    sizes: Sequence[int] = (),
) -> list[int]:
    """Places in `names`: those that one of the arguments `keys` asks for, or all but the first."""
    used = [key for key in keys.split() if key in given]
    if len(used) > 1:
        raise InputError(f"{text}: give {used[0]} or {used[1]}, not both.")
    if not used:
        return list(range(skip, len(names)))
    return chosen(text, used[0], given[used[0]], names, sizes)


def selected_cells(text: str, given: Mapping[str, str], grid: Grid) -> list[Cell]:
    """The cells that `levels2` or `base` asks for, or all but the first."""
    value, cells = given.get("levels2", ""), grid.cells
    if re.match(r"(I\(\s*)?list\(", value):
        return _listed_cells(text, value, grid)
    vector = _vector(text, "levels2", value or "TRUE")
    if vector.is_text:  # statnet would pool cells
        raise InputError(f"{text}: levels2 takes no text. Give positions, as in c(2, 3).")
    if vector.array.ndim == 1:
        return [cells[k] for k in selected(text, given, "levels2 base", [""] * len(cells), skip=1)]
    shape = len(grid.rows), len(grid.columns)
    if vector.is_logical and vector.array.shape == shape:
        wanted = {cell for cell in Grid(*grid[:2], False).cells if vector.array[cell] == 1}
    elif not vector.is_logical and vector.array.shape[1] == 2:
        wanted = {(row - 1, column - 1) for row, column in vector.array.tolist()}
    else:
        wanted = {shape}
    if not wanted <= set(Grid(*grid[:2], False).cells):
        raise InputError(
            f"{text}: as a matrix, levels2 must be {shape[0]} by {shape[1]} and hold TRUE and "
            "FALSE; or have two columns, which hold the row and the column of each cell."
        )
    return [cell for cell in cells if cell in wanted or (grid.symmetric and cell[::-1] in wanted)]


def chosen(
    text: str, key: str, value: str, names: Sequence[str], sizes: Sequence[int] = ()
) -> list[int]:
    """Places in `names`, in the order asked for. `base` gives those to leave out."""
    if key != "base":
        return _places(text, key, value, names, sizes)
    left_out = set(_places(text, key, value, names, sizes))
    return [k for k in range(len(names)) if k not in left_out]


def _listed_cells(text: str, value: str, grid: Grid) -> list[Cell]:
    """Read `I(list(list(row="F", col="M"), …))`."""
    cells = []
    try:
        tree = parse_expression(value)
        tree = tree.arguments[0] if isinstance(tree, Applied) and tree.function == "I" else tree
        for cell in tree.arguments if isinstance(tree, Applied) else [tree]:
            if not isinstance(cell, Applied) or cell.keys != ("row", "col"):
                raise ExpressionError('each cell is written as in list(row="F", col="M")')
            row, column = (
                _place_of(text, value_of(part, {}).items[0], {n: k for k, n in enumerate(names)})
                for part, names in zip(cell.arguments, grid[:2], strict=True)
            )
            cells.append((row, column))
    except (ExpressionError, IndexError) as error:
        raise InputError(f"{text}: cannot read levels2: {error}.") from None
    return cells


def _vector(text: str, key: str, value: str) -> Vector:
    try:
        return vector_of(value)
    except ExpressionError as error:
        raise InputError(
            f"{text}: cannot read {key}={value}: {error}. Give places, as in -1 or c(2, 3); "
            'values, as in c("F", "M") or I(7:9); or TRUE for all.'
        ) from None


def _places(
    text: str, key: str, value: str, names: Sequence[str], sizes: Sequence[int]
) -> list[int]:
    places = range(len(names))
    by_size = re.fullmatch(r"(-?)\s*(LARGEST|SMALLEST)(?:\(\s*(\d{1,9})L?\s*\))?", value)
    if by_size and sizes:  # as in statnet, the later of two levels of one size is the larger
        ranked = sorted(places, key=sizes.__getitem__)[:: -1 if by_size[2] == "LARGEST" else 1]
        extreme = set(ranked[: int(by_size[3] or 1)])
        return [k for k in places if (k in extreme) != bool(by_size[1])]
    vector = _vector(text, key, value)
    items = vector.items
    if vector.as_is or vector.is_text:
        by_name = {name: k for k, name in enumerate(names)}
        return [_place_of(text, item, by_name) for item in items]
    if items and all(isinstance(item, bool) for item in items):
        return [k for k in places if items[k % len(items)]]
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
    name = item if isinstance(item, str) else f"{item:.15g}"
    if isinstance(item, bool) and as_text(item) in by_name:
        name = as_text(item)
    if name not in by_name:
        hint = did_you_mean(name, islice(by_name, 1000))
        raise InputError(f"{text}: there is no level {name!r}.{hint}")
    return by_name[name]
