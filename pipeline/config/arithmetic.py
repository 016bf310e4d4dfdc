"""The value of an expression's tree, by R's rules and with only the functions listed here."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from pipeline.config.expressions import (
    Constant,
    Expression,
    ExpressionError,
    Name,
    as_text,
    names_in,
    parse_expression,
)
from pipeline.errors import did_you_mean

MOST_POWERS = 10
_MOST_ITEMS = 10_000  # of a vector that is written out
_WORDS = {"true": True, "t": True, "false": False, "f": False, "pi": np.pi, "inf": np.inf}


class Vector(NamedTuple):
    """One of R's vectors or matrices."""

    array: np.ndarray  # float64 with NaN for NA, or objects of text with None
    is_logical: bool = False  # and so held as 0 and 1
    as_is: bool = False  # written within I(), so that numbers are values and not places

    @property
    def is_text(self) -> bool:
        return self.array.dtype == object

    @property
    def missing(self) -> np.ndarray:
        return np.array(self.array == None) if self.is_text else np.isnan(self.array)  # noqa: E711

    @property
    def numbers(self) -> np.ndarray:
        if self.is_text:
            raise ExpressionError("it needs numbers where it has text")
        return self.array

    @property
    def texts(self) -> np.ndarray:
        if self.is_text:
            return self.array
        distinct, codes = np.unique(self.array, return_inverse=True)
        spelled = [as_text(bool(v) if self.is_logical else v) for v in distinct.tolist()]
        return np.where(self.missing, np.array(None), np.array(spelled, object)[codes])

    @property
    def items(self) -> list[float | str | bool]:
        """The values, column by column. NA is NaN."""
        flat = np.where(self.missing, np.nan, self.array).ravel("F").tolist()
        return [bool(item) if self.is_logical and item == item else item for item in flat]


def vector_of(text: str) -> Vector:
    """The value of an expression that reads no variable. Raises ExpressionError."""
    return value_of(parse_expression(text), {})


def value_of(tree: Expression, variables: Mapping[str, np.ndarray | Vector]) -> Vector:
    """Work out an expression. A variable is an array of numbers, truth values or text."""
    if isinstance(tree, Constant):
        return as_vector(tree.value)
    if isinstance(tree, Name):
        if tree.name in variables:
            return as_vector(variables[tree.name])
        if tree.name.casefold() in _WORDS:
            return as_vector(_WORDS[tree.name.casefold()])
        hint = did_you_mean(tree.name, variables).replace(" Did", ". Did").removesuffix("?")
        raise ExpressionError(f"{tree.name} is not known here{hint}")
    if tree.function == "%v%":
        return value_of(Name(next(iter(names_in(tree)), "%v%")), variables)
    if tree.function == "[" and tree.arguments[1:2] == (Name(""),):
        tree = tree._replace(function="[,", arguments=tree.arguments[::2])
    if tree.function not in FUNCTIONS:
        raise ExpressionError(f"{tree.function}() is not among the functions that are understood")
    function, keys = FUNCTIONS[tree.function], tree.keys or [""] * len(tree.arguments)
    values = [value_of(part, variables) for part in tree.arguments]
    given = list(zip(keys, values, strict=True))
    try:
        bound = inspect.signature(function).bind(
            *(value for key, value in given if not key),
            **{key.replace(".", "_"): value for key, value in given if key},
        )
        with np.errstate(all="ignore"):
            return function(*bound.args, **bound.kwargs)
    except (TypeError, ValueError, IndexError, OverflowError):
        raise ExpressionError(f"{tree.function} cannot take these arguments") from None


def is_constant(name: str) -> bool:
    """Whether a name, such as `T` or `pi`, has a value where no variable has that name."""
    return name in ("T", "F", "pi")


def as_vector(value: np.ndarray | Vector | float | str | bool) -> Vector:
    if isinstance(value, Vector):
        return value
    array = np.atleast_1d(value)
    return Vector(array.astype(object if array.dtype.kind in "OU" else float), array.dtype == bool)


_NO, _ONE, _SPACE, _E = as_vector(False), as_vector(1.0), as_vector(" "), as_vector(np.e)


def _truth(holds: np.ndarray, unknown: np.ndarray | bool = False) -> Vector:
    return Vector(np.where(unknown, np.nan, holds), is_logical=True)


def _alike(*vectors: Vector) -> list[np.ndarray]:
    """As in R, numbers become text beside text."""
    return [v.texts if any(other.is_text for other in vectors) else v.array for v in vectors]


def _compare(test: np.ufunc, a: Vector, b: Vector) -> Vector:
    sides = _alike(a, b) if test in (np.equal, np.not_equal) else (a.numbers, b.numbers)
    return _truth(test(*sides), a.missing | b.missing)


def _connect(decisive: bool, a: Vector, b: Vector) -> Vector:
    """Either side decides `|` if it is true, and `&` if it is false, even beside an NA."""
    decided = np.logical_or(*(((v.numbers != 0) == decisive) & ~v.missing for v in (a, b)))
    return _truth(decided == decisive, ~decided & (a.missing | b.missing))


def _among(x: Vector, table: Vector) -> Vector:
    values, listed = _alike(x, table)
    return _truth(np.frompyfunc(set(listed.flat).__contains__, 1, 1)(values).astype(bool))


def _ifelse(test: Vector, yes: Vector, no: Vector) -> Vector:
    either = np.where(test.numbers != 0, *_alike(yes, no))
    unknown = np.array(None if either.dtype == object else np.nan)
    return Vector(np.where(test.missing, unknown, either), yes.is_logical and no.is_logical)


def _length(count: float) -> int:
    if not 0 <= count <= _MOST_ITEMS:
        raise ExpressionError(f"a vector may have from 0 to {_MOST_ITEMS:,} items")
    return int(count)


def _joined(*parts: Vector) -> Vector:
    _length(sum(part.array.size for part in parts))
    arrays = [array.ravel("F") for array in _alike(*parts)] or [np.zeros(0)]
    return Vector(np.concatenate(arrays), bool(parts) and all(part.is_logical for part in parts))


def _sequence(first: Vector, to: Vector, by: Vector | None = None) -> Vector:
    start, span = first.numbers.item(), to.numbers.item() - first.numbers.item()
    step = by.numbers.item() if by else -1.0 if span < 0 else 1.0
    return Vector(start + step * np.arange(_length(np.divide(span, step) + 1 + 1e-10)))


def _repeated(x: Vector, times: Vector = _ONE, each: Vector = _ONE) -> Vector:
    _length(x.array.size * each.numbers.item() * max(times.numbers.mean(), 1))
    once, counts = x.array.repeat(int(each.numbers.item())), times.numbers.astype(int)
    return x._replace(array=np.tile(once, counts[0]) if len(counts) == 1 else once.repeat(counts))


def _matrix(
    data: Vector, nrow: Vector | None = None, ncol: Vector | None = None, byrow: Vector = _NO
) -> Vector:
    columns = _length(ncol.numbers.item()) if ncol else 0
    rows = _length(nrow.numbers.item()) if nrow else -(-data.array.size // (columns or 1))
    columns = columns or -(-data.array.size // max(rows, 1))
    cells = np.resize(data.array.ravel("F"), _length(rows * columns))
    by_row = byrow.numbers.item()
    return data._replace(array=cells.reshape(rows, columns, order="C" if by_row else "F"))


def _bound(stack: Callable[[list[np.ndarray]], np.ndarray], /, *parts: Vector) -> Vector:
    arrays = _alike(*parts)
    arrays = [np.resize(a, max(map(len, arrays))) if a.shape == (1,) else a for a in arrays]
    return Vector(stack(arrays), all(part.is_logical for part in parts))


def _diagonal(x: Vector, nrow: Vector | None = None) -> Vector:
    if nrow is None and x.array.size == 1:
        x, nrow = _ONE, x
    entries = np.resize(x.numbers, _length(nrow.numbers.item())) if nrow else x.numbers
    _length(len(entries) ** 2)
    return Vector(np.diag(entries), x.is_logical)


def _paste(*parts: Vector, sep: Vector = _SPACE) -> Vector:
    columns = np.broadcast_arrays(*(part.texts for part in parts))
    rows = zip(*columns, strict=True)
    pasted = [None if None in row else sep.texts.item().join(row) for row in rows]
    return Vector(np.array(pasted, object))


def _summary(function: Callable[[np.ndarray], float], x: Vector, *, na_rm: Vector = _NO) -> Vector:
    values = x.numbers[~x.missing] if na_rm.numbers.item() else x.numbers
    return as_vector(float(function(values)) if values.size > 1 else values.item())


def _scale(x: Vector) -> Vector:
    centred = x.numbers - np.nanmean(x.numbers)
    return Vector(centred / np.sqrt(np.nansum(centred**2) / ((~x.missing).sum() - 1)))


def _polynomials(x: Vector, degree: Vector = _ONE, raw: Vector = _NO) -> Vector:
    """Columns of powers. Unless `raw`, they are orthonormal, and orthogonal to a constant."""
    known, top = x.numbers[~x.missing], int(degree.numbers.item())
    if not 1 <= top <= MOST_POWERS:
        raise ExpressionError(f"the degree must be from 1 to {MOST_POWERS}")
    if raw.numbers.item():
        return Vector(np.vander(x.numbers, top + 1, increasing=True)[:, 1:])
    if len(np.unique(known)) <= top:
        raise ExpressionError("the degree must be less than the number of distinct values")
    basis, triangle = np.linalg.qr(np.vander(known - known.mean(), top + 1, increasing=True))
    columns = np.full((len(x.array), top), np.nan)
    columns[~x.missing] = (basis * np.sign(triangle.diagonal()))[:, 1:]
    return Vector(columns)


def _collapsed(x: Vector, n: Vector, into: Vector) -> Vector:
    """Give the `n` least common values the value `into`."""
    distinct, sizes = np.unique(x.array[~x.missing], return_counts=True)
    rare = distinct[np.argsort(sizes, kind="stable")[: _length(n.numbers.item())]]
    return _ifelse(_among(x, Vector(rare)), into, x)


def _cut(
    x: Vector, breaks: Vector, *, right: Vector = _ONE, include_lowest: Vector = _NO
) -> Vector:
    """Number the intervals from 1, as statnet sees them."""
    ends, is_right = np.unique(breaks.numbers), right.numbers.item()
    if len(ends) < 2:
        raise ExpressionError("cut() needs the ends of its intervals")
    codes = np.searchsorted(ends, x.numbers, "left" if is_right else "right")
    if include_lowest.numbers.item():
        codes = np.where(np.isin(x.numbers, ends[[0, -1]]), codes.clip(1, len(ends) - 1), codes)
    return Vector(np.where((codes > 0) & (codes < len(ends)), codes, np.nan))


def _as_numbers(x: Vector) -> Vector:
    return Vector(np.where(x.missing, np.nan, x.array).astype(float))


def _of_one(function: np.ufunc) -> Callable[[Vector], Vector]:
    return lambda x: Vector(function(x.numbers))


def _of_several(function: np.ufunc) -> Callable[..., Vector]:
    return lambda *parts: Vector(reduce(function, (part.numbers for part in parts)))


_OF_ONE = {
    name: getattr(np, name)
    for name in ["abs", "exp", "floor", "log10", "log1p", "log2", "sign", "sqrt"]
}
_OF_SEVERAL = {"+": np.add, "*": np.multiply, "/": np.divide, "^": np.power, "%%": np.mod}
_OF_SEVERAL |= {"%/%": np.floor_divide, "pmin": np.minimum, "pmax": np.maximum}
_TESTS = {"==": np.equal, "!=": np.not_equal, "<": np.less, ">": np.greater}
_TESTS |= {"<=": np.less_equal, ">=": np.greater_equal}
_SUMMARIES = {name: getattr(np, name) for name in ["max", "mean", "median", "min", "sum"]}

FUNCTIONS: dict[str, Callable[..., Vector]] = {
    **{name: _of_one(function) for name, function in (_OF_ONE | {"ceiling": np.ceil}).items()},
    **{name: _of_several(function) for name, function in _OF_SEVERAL.items()},
    **{name: partial(_compare, test) for name, test in _TESTS.items()},
    **{name: partial(_summary, function) for name, function in _SUMMARIES.items()},
    **dict.fromkeys(("(", "factor", "as.factor"), lambda x: x),
    "structure": lambda x, *, name: x,
    "[,": lambda x, k: x._replace(array=x.array[:, _length(k.numbers.item() - 1)]),
    "t": lambda x: x._replace(array=np.atleast_2d(x.array.T)),
    "poly": _polynomials,
    "COLLAPSE_SMALLEST": _collapsed,
    "sd": partial(_summary, lambda x: float(np.std(x, ddof=1))),
    "-": lambda a, b=None: Vector(a.numbers - b.numbers if b else -a.numbers),
    "!": lambda x: _truth(x.numbers == 0, x.missing),
    "&": partial(_connect, False),
    "|": partial(_connect, True),
    "%in%": _among,
    ":": _sequence,
    "I": lambda x: x._replace(as_is=True),
    "c": _joined,
    "seq": _sequence,
    "rep": _repeated,
    "matrix": _matrix,
    "diag": _diagonal,
    "cbind": partial(_bound, np.column_stack),
    "rbind": partial(_bound, np.vstack),
    "log": lambda x, base=_E: Vector(np.log(x.numbers) / np.log(base.numbers)),
    "round": lambda x, digits=_NO: Vector(x.numbers.round(int(digits.numbers.item()))),
    "scale": _scale,
    "cut": _cut,
    "ifelse": _ifelse,
    "is.na": lambda x: _truth(x.missing),
    "paste": _paste,
    "paste0": lambda *parts: _paste(*parts, sep=as_vector("")),
    "as.numeric": _as_numbers,
    "as.integer": lambda x: Vector(np.trunc(_as_numbers(x).array)),
    "as.character": lambda x: Vector(x.texts),
}
