"""The columns that R's `lm` makes of a formula such as `~log(n) + school`, and their names."""

from collections.abc import Callable, Iterator
from itertools import product

import numpy as np

from pipeline.config.arithmetic import Vector
from pipeline.config.expressions import Applied, Constant, Expression, ExpressionError, deparsed
from pipeline.config.formula import MAX_TERMS
from pipeline.preprocess.formula.vocabulary.categories import as_r_sorts

Effect = frozenset[Expression]  # a product of variables; the empty one is the intercept
Values = Callable[[Expression], Vector]
_INTERCEPT: Effect = frozenset()


def linear_model(formula: Expression, values: Values) -> tuple[dict[str, np.ndarray], list[Vector]]:
    """The columns by name, and the values of any `offset()`. The intercept is the number 1."""
    variables: list[Expression] = []
    effects = sorted(_effects(formula, [_INTERCEPT], variables), key=len)
    offsets = [one for one in variables if _is_call(one, "offset")]
    effects = [effect for effect in effects if effect.isdisjoint(offsets)]
    columns: dict[str, np.ndarray] = {}
    has_base = _INTERCEPT in effects  # or else the first category stands in for it
    for place, effect in enumerate(effects):
        parts = []
        for variable in sorted(effect, key=variables.index):
            vector, rest = values(variable), effect - {variable}
            if vector.is_text or vector.is_logical or _is_call(variable, "factor", "as.factor"):
                has_rest = not rest or any(rest <= before for before in effects[:place])
                own, has_base = list(_levels(variable, vector))[has_base and has_rest :], True
            else:
                own = list(_numbers(vector))
            parts.append([(deparsed(variable, spaced=True) + name, one) for name, one in own])
        for cell in product(*parts[::-1]):  # the first variable changes fastest
            name = ":".join(name for name, _ in cell[::-1]) or "1"
            columns[name] = np.prod([one for _, one in cell], axis=0)
            _check_count(len(columns))
    return columns, [values(one.arguments[0]) for one in offsets if isinstance(one, Applied)]


def _effects(tree: Expression, before: list[Effect], variables: list[Expression]) -> list[Effect]:
    """The effects `before`, with those that a formula adds and without those that it removes."""
    if isinstance(tree, Constant):
        if tree.value not in (0, 1):
            raise ExpressionError(f"{deparsed(tree)} is no variable. Write arithmetic within I()")
        return [one for one in before if one] + [_INTERCEPT] * bool(tree.value)
    mark, sides = (tree.function, tree.arguments) if isinstance(tree, Applied) else ("", ())
    if mark in ("(", "+", "-"):
        for side in sides[:-1]:
            before = _effects(side, before, variables)
        if mark != "-":
            return _effects(sides[-1], before, variables)
        removed = _effects(sides[-1], [], variables)
        return [one for one in before if one not in removed]
    if mark in ("^", "/", "%in%"):
        raise ExpressionError(f"{mark} is not supported. Write arithmetic within I()")
    if mark in (":", "*"):
        left, right = (_effects(side, [], variables) for side in sides)
        added = (left + right) * (mark == "*") + [a | b for a in left for b in right]
    else:
        variables += [tree] * (tree not in variables)
        added = [frozenset([tree])]
    _check_count(len(before) + len(added))
    return list(dict.fromkeys(before + added))


def _is_call(tree: Expression, *functions: str) -> bool:
    return isinstance(tree, Applied) and tree.function in functions and len(tree.arguments) == 1


def _levels(variable: Expression, vector: Vector) -> Iterator[tuple[str, np.ndarray]]:
    texts = vector.texts
    in_order = sorted(texts, key=as_r_sorts) if vector.is_text else texts[vector.array.argsort()]
    if len(levels := dict.fromkeys(in_order)) < 2:
        raise ExpressionError(f"{deparsed(variable, spaced=True)} is the same in every network")
    _check_count(len(levels))
    return ((level, 1.0 * (texts == level)) for level in levels)


def _numbers(vector: Vector) -> Iterator[tuple[str, np.ndarray]]:
    columns = vector.array.reshape(len(vector.array), -1).T
    return ((str(k) * (len(columns) > 1), one) for k, one in enumerate(columns, 1))


def _check_count(n_columns: int) -> None:
    if n_columns > MAX_TERMS:
        raise ExpressionError(f"it stands for more than the {MAX_TERMS} terms of a model")
