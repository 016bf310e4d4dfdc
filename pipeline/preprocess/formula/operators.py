"""Operators: calls that take a formula, and change each of its terms."""

import itertools
import math
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from operator import itemgetter
from typing import Protocol

import numpy as np

from ergm_kernels.model import ABOVE, AT, BELOW
from ergm_kernels.terms.forms import BINARY, BIPARTITE
from pipeline.config.arithmetic import value_of, vector_of
from pipeline.config.expressions import (
    Applied,
    Constant,
    Expression,
    ExpressionError,
    deparsed,
    parse_expression,
    substituted,
    unquoted,
)
from pipeline.config.formula import MAX_TERMS, Call, keyword_of, sides_of
from pipeline.errors import InputError
from pipeline.preprocess.formula.columns import column_of_tree, name_of, tree_of
from pipeline.preprocess.formula.model_term import (
    ByNetwork,
    Filter,
    ModelTerm,
    Subgraph,
    check_count,
)
from pipeline.preprocess.formula.products import single_tie_rows
from pipeline.preprocess.formula.spelling import Attribute

_SIDES = {"!": AT, "==": AT, "!=": BELOW | ABOVE, "<": BELOW, ">": ABOVE}
_SIDES |= {"<=": BELOW | AT, ">=": ABOVE | AT}
_OF_ALL_VALUES = "max|mean|median|min|sum|sd|scale|poly|COLLAPSE_SMALLEST"


class Within(Protocol):
    def __call__(self, formula: str, network: str | None = None) -> list[ModelTerm]:
        """The terms of a formula within the operator, perhaps for another kind of network."""


def _offset(call: Call, within: Within, network: str) -> list[ModelTerm]:
    return [replace(term, is_offset=True) for term in within(call.inside)]


def _same(call: Call, within: Within, network: str) -> list[ModelTerm]:
    """`I()` and `Passthrough()` hold a formula, or the texts of its terms, and change nothing."""
    formula = call.matched("formula").get("formula", "")
    with suppress(ExpressionError):  # it is no text
        formula = " + ".join(map(str, vector_of(formula).items))
    return within(formula)


def _for(call: Call, within: Within, network: str) -> list[ModelTerm]:
    """Repeat a formula for each value of its counters. The last counter changes fastest."""
    given = list(map(keyword_of, call.arguments))
    formulas, loops = [value for key, value in given if not key], {}
    if len(formulas) != 1 or len(given) < 2:
        raise InputError(f'{call.text}: write it as in For(~absdiff("age", pow=p), p=1:2).')
    for key, value in filter(itemgetter(0), given):
        try:
            loops[key] = [deparsed(Constant(item)) for item in vector_of(value).items]
        except ExpressionError as error:
            raise InputError(f"{call.text}: cannot read {key}: {error}. List its values.") from None
    if math.prod(map(len, loops.values())) > MAX_TERMS:
        raise InputError(f"{call.text} stands for more than the {MAX_TERMS} terms of a model.")
    terms: list[ModelTerm] = []
    for values in itertools.product(*loops.values()):
        terms += within(substituted(formulas[0], dict(zip(loops, values, strict=True))))
        check_count(len(terms))
    return terms


def _filter(call: Call, within: Within, network: str) -> list[ModelTerm]:
    given = _both(call, "filter", '~gwesp(0.25, fixed=TRUE), ~nodematch("class")')
    tree = tested = tree_of(given["filter"])
    sides, bound = BELOW | ABOVE, 0.0
    if isinstance(tree, Applied) and tree.function in _SIDES:
        sides, (tested, *other) = _SIDES[tree.function], tree.arguments
        try:
            (bound,) = value_of(other[0], {}).numbers.tolist() if other else [0.0]
        except (ExpressionError, ValueError):
            raise InputError(f"{call.text}: compare the filter's term with one number.") from None
    label = f"F({deparsed(tree)})"
    return _filtered(within(given["formula"]), label, within(f"~{deparsed(tested)}"), sides, bound)


def _same_level(call: Call, within: Within, network: str) -> list[ModelTerm]:
    given = _both(call, "attrname", '~gwesp(0.25, fixed=TRUE), "class"')
    label = f"NodematchFilter({unquoted(given['attrname'])})"
    matching = within(f"~nodematch({given['attrname']})")
    return _filtered(within(given["formula"]), label, matching, ABOVE, 0.0)


def _filtered(
    terms: list[ModelTerm], label: str, tested: list[ModelTerm], sides: int, bound: float
) -> list[ModelTerm]:
    if (
        len(tested) > 1
        or tested[0].within
        or tested[0].operator
        or tested[0].kind.name == "hamming"
    ):
        raise InputError(f'{label}: the filter must be one plain term, such as ~nodematch("sex").')
    single_tie_rows(label, tested[0])
    return _put_within(Filter(label, tested[0], sides, bound), terms)


def _subgraph(call: Call, within: Within, network: str) -> list[ModelTerm]:
    given = _both(call, "attrs", "~edges, ~level == 1")
    *before, last = sides_of(given["attrs"])
    if len(before) > 1:
        raise InputError(f"{call.text}: give one set of nodes, or two with ~ between them.")
    first, second = (tree_of(f"~{side}") for side in ("".join(before) or last, last))
    names = dict.fromkeys(name_of(column_of_tree(tree)) for tree in (first, second))
    sides = _side(call, first), _side(call, second)
    own = Subgraph(f"S({','.join(names)})", sides, network == BIPARTITE or sides[0] != sides[1])
    terms = within(given["formula"], BIPARTITE if own.is_two_mode else network)
    _refuse_summaries(call, terms, "the chosen ones")
    return _put_within(own, terms)


def _by_network(call: Call, within: Within, network: str) -> list[ModelTerm]:
    given = call.matched("formula lm subset weights contrasts offset label")
    if "formula" not in given:
        raise InputError(f"{call.text}: write it as in {call.name}(~edges + triangle).")
    if "contrasts" in given:
        raise InputError(f"{call.text}: contrasts is not supported. Write its columns in lm.")
    terms, label, trees = within(given.pop("formula")), unquoted(given.pop("label", "")), {}
    for key, text in given.items():
        try:
            trees[key] = parse_expression(text)
        except ExpressionError as error:
            raise InputError(f"{call.text}: cannot read {key}: {error}.") from None
    for inner in filter(None, (term.operator for term in terms)):
        raise InputError(
            f"{call.text}: {inner.name}() cannot be within {call.name}(). Write them side by side. "
            "Each takes lm, subset and offset itself."
        )
    _refuse_summaries(call, terms, "each network's own")
    own = ByNetwork(call.text, call.name, label, **trees)
    return [replace(term, operator=own) for term in terms]


def _refuse_summaries(call: Call, terms: list[ModelTerm], instead: str) -> None:
    for term in terms:
        for attribute in term.attributes:
            if found := re.match(rf"~.*\b({_OF_ALL_VALUES})\(", attribute.column):
                raise InputError(
                    f"{call.text}: {found[1]}() would be of all the nodes, where statnet takes "
                    f"{instead}. Put the values in a column of the node table."
                )


def _side(call: Call, tree: Expression) -> Attribute | tuple[int, ...]:
    with suppress(ExpressionError):  # it reads an attribute
        if not ((vector := value_of(tree, {})).is_logical or vector.is_text):
            if (vector.array % 1).any() or set(np.sign(vector.array).flat) not in ({1}, {-1}):
                raise InputError(f"{call.text}: number the nodes from 1, to keep or to leave out.")
            return tuple(map(int, vector.array.flat))
    return Attribute(column_of_tree(tree), BINARY)


def _both(call: Call, second: str, example: str) -> dict[str, str]:
    if len(given := call.matched(f"formula {second}")) < 2:
        raise InputError(f"{call.text}: write it as in {call.name}({example}).")
    return given


def _put_within(outer: Filter | Subgraph, terms: list[ModelTerm]) -> list[ModelTerm]:
    for inner in filter(None, (term.operator for term in terms)):
        raise InputError(f"{inner.name}() cannot be within {outer.label}. Put it outermost.")
    return [
        replace(
            term, within=(outer, *term.within), attributes=(*outer.attributes, *term.attributes)
        )
        for term in terms
    ]


OPERATORS: dict[str, Callable[[Call, Within, str], list[ModelTerm]]] = {
    "offset": _offset,
    "I": _same,
    "Passthrough": _same,
    "For": _for,
    "F": _filter,
    "NodematchFilter": _same_level,
    "S": _subgraph,
    **dict.fromkeys(("N", "Form", "Persist", "Diss", "Cross", "Change"), _by_network),
}
