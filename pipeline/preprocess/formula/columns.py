"""statnet's ways to name a node attribute, such as `"grade"`, `~log(age)` or `c("a", "b")`.

An attribute that is worked out from others gets a column of its own, named `~` and its expression.
"""

import re

from pipeline.config.arithmetic import MOST_POWERS, is_constant, vector_of
from pipeline.config.expressions import (
    QUOTED,
    Applied,
    Constant,
    Expression,
    ExpressionError,
    Name,
    deparsed,
    names_in,
    parse_expression,
    unquoted,
)
from pipeline.errors import InputError

_FUNCTION = r"(?:function|\\)\s*\(\s*[\w.]+\s*\)"
_IS_EXPRESSION = re.compile(
    rf"~|(?:{QUOTED})\s*~|c\(\s*[\"']|I\(|{_FUNCTION}|.*(COLLAPSE_SMALLEST\(|%v%)", re.DOTALL
)


def is_expression(argument: str) -> bool:
    return bool(_IS_EXPRESSION.match(argument)) and not re.fullmatch(QUOTED, argument)


def column_of(argument: str) -> str:
    """The column that an argument stands for. Several categories are joined, as in statnet."""
    if not is_expression(argument):
        return unquoted(argument).strip("`")
    return column_of_tree(tree_of(argument))


def columns_of(argument: str) -> list[str]:
    """The columns of `c("a", "b")`, `~cbind(a, b)` or `~poly(a, 2)`, for a term on each."""
    tree = tree_of(argument) if is_expression(argument) else None
    if not isinstance(tree, Applied) or tree.function not in ("c", "cbind", "poly"):
        return [column_of(argument)]
    if tree.function == "c":
        return list(map(column_of_tree, tree.arguments))
    given = list(zip(tree.keys, tree.arguments, strict=True))
    named: list[tuple[str, Expression]]
    if tree.function == "poly":
        degree = next((v for key, v in given[1:] if key in ("", "degree")), Constant(1.0))
        if degree not in [Constant(float(k)) for k in range(1, MOST_POWERS + 1)]:
            raise InputError(f"{argument}: the degree must be from 1 to {MOST_POWERS}.")
        places = range(1, int(deparsed(degree)) + 1)
        named = [("", Applied("[", (tree, Name(""), Constant(float(k))))) for k in places]
    else:
        in_full = ("deparse.level", Constant(2.0)) in given
        named = [
            (key or deparsed(part) * (in_full or isinstance(part, Name)), part)
            for key, part in given
            if key != "deparse.level"
        ]
    if not all(name for name, _ in named):
        numbers = [f".{k}" * (len(named) > 1) for k in range(1, len(named) + 1)]
        named = [(deparsed(tree) + k, part) for k, (_, part) in zip(numbers, named, strict=True)]
    return [_named(part, name) for name, part in named]


def name_of(column: str) -> str:
    """What statnet calls a column, in the names of its rows."""
    if not column.startswith("~"):
        return column
    tree = parse_expression(column)
    if isinstance(tree, Applied) and tree.function == "structure" and tree.keys == ("", "name"):
        return str(vector_of(deparsed(tree.arguments[1])).items[0])
    return column[1:].replace(" ", "")


def columns_read(column: str) -> list[str]:
    """The columns of the node table that a column is worked out from."""
    if not column.startswith("~"):
        return [column] * bool(column)  # a series' own attributes have none
    return [name for name in names_in(parse_expression(column)) if not is_constant(name)]


def tree_of(argument: str) -> Expression:
    try:
        return parse_expression(re.sub(rf"^{_FUNCTION}", "", argument))
    except ExpressionError as error:
        if re.fullmatch(r"~[\w\s.-]+", argument):  # such as ~home town
            return Name(argument[1:].strip())
        raise InputError(f"Cannot read {argument}: {error}.") from None


def column_of_tree(tree: Expression) -> str:
    if not isinstance(tree, Applied):
        return tree.name if isinstance(tree, Name) else str(tree.value)
    function, parts = tree.function, tree.arguments
    if function == "~" and len(parts) == 2:
        return _named(_values_of(parts[1]), column_of_tree(parts[0]))
    if function == "~" or (function == "(" and deparsed(parts[0]).startswith("~")):
        return column_of_tree(parts[0])
    if function == "c" and len(parts) == 1 and isinstance(parts[0], Constant):
        return column_of_tree(parts[0])
    if function == "c" and parts and all(isinstance(part, Constant) for part in parts):
        keys = ("",) * len(parts) + ("sep",)
        pasted = Applied("paste", (*map(_values_of, parts), Constant(".")), keys)
        return _named(pasted, ".".join(map(column_of_tree, parts)))
    if function == "I" and not names_in(tree):  # the values themselves, vertex by vertex
        return _named(tree, "")
    if function == "COLLAPSE_SMALLEST" and parts:
        collapsed = tree._replace(arguments=(_values_of(parts[0]), *parts[1:]))
        return _named(collapsed, name_of(column_of_tree(parts[0])))
    return f"~{deparsed(tree)}"


def _values_of(tree: Expression) -> Expression:
    column = column_of_tree(tree)
    return parse_expression(column) if column.startswith("~") else Name(column)


def _named(tree: Expression, name: str) -> str:
    if tree == Name(name):
        return name
    named = (
        tree
        if deparsed(tree) == name
        else Applied("structure", (tree, Constant(name)), ("", "name"))
    )
    return f"~{deparsed(named)}"
