"""Formulas and expressions as trees. The values of expressions are those that R 4 prints."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline.config.arithmetic import value_of, vector_of
from pipeline.config.expressions import ExpressionError, deparsed, names_in, parse_expression
from pipeline.config.formula import Product, formula_of, sides_of
from pipeline.errors import InputError

NA = "NA"
NODES = {"age": np.array([10, 20, np.nan]), "sex": np.array(["F", None, "M"], object)}


def shape(nodes):
    return [(shape(n.left), shape(n.right)) if isinstance(n, Product) else n.name for n in nodes]


def test_operators_hold_formulas():
    form, filtered, n = formula_of(
        'nets ~ Form(~edges + mutual) + F(~gwesp(.5, fixed=TRUE), ~nodematch("a+b"))'
        "+ N(l = ~log(n), ~edges, subset = NULL)"
    )
    assert shape(formula_of(form.matched("formula lm")["formula"])) == ["edges", "mutual"]
    assert formula_of(filtered.arguments[1])[0].arguments == ['"a+b"']
    assert n.matched("formula lm subset") == {"formula": "~edges", "lm": "~log(n)"}
    assert sides_of('(level == "~") ~ (level == 2)') == ['(level == "~")', "(level == 2)"]
    with pytest.raises(InputError, match="no argument l"):
        n.matched("formula lm label subset")


def test_products_bind_as_in_r():
    assert shape(formula_of("a*b:c(1:2) + (d + e):f")) == [
        "a",
        (["b"], ["c"]),
        (["a"], [(["b"], ["c"])]),
        (["d", "e"], ["f"]),
    ]


@pytest.mark.parametrize(
    ("text", "items"),
    [
        ("-2^2 + 2^-1 + 2^3^2", [508.5]),
        ("-1:2 * 2", [-2, 0, 2, 4]),
        ("c(7 %% -2, -7 %/% 2, round(2.5), log(8, base = 2))", [-1, -4, 2, 3]),
        ("seq(0, .3, by = .1) > .15", [False, False, True, True]),
        ("rep(1:2, each = 2, 2)", [1, 1, 2, 2, 1, 1, 2, 2]),
        ("matrix(1:4, 2, byrow = TRUE)", [1, 3, 2, 4]),
        ('c(100000, 0.0001, 123456, "a")', ["1e+05", "1e-04", "123456", "a"]),
        ("~(age - mean(age, na.rm = TRUE))/5", [-1, 1, NA]),
        ('!age > 15 | sex == "M"', [True, NA, True]),
        ('age > 15 & sex %in% c("F", "X")', [False, False, False]),
        ('ifelse(. %v% "age" < 15, "young", "old")', ["young", "old", NA]),
    ],
)
def test_values_are_rs(text, items):
    found = value_of(parse_expression(text), NODES).items
    assert [item if item == item else NA for item in found] == items


def test_an_expression_knows_its_names_and_rs_spelling():
    tree = parse_expression("~ log(`net worth` + .5, base = 2L) * (sex == 'F') - -sex")
    assert names_in(tree) == ["net worth", "sex"]
    assert deparsed(tree) == 'log(`net worth`+0.5,base=2)*(sex=="F")--sex'


@pytest.mark.parametrize(
    "text",
    ['system("ls")', "1:1e9", "rep(1, 1e9)", "diag(5000)", "1 +", "1" + "+1" * 9000, "(" * 9000],
    ids=range(7),
)
def test_nothing_is_run_and_nothing_grows_without_bound(text):
    with pytest.raises(ExpressionError):
        vector_of(text)


PIECES = "c( rep( matrix( seq( paste( ifelse( mean( diag( ( ) ) [ ] , = ~ : - ^ ! == %in% & "
PIECES += "0 2 1e999 NA TRUE x 'a' ' ` ."


@given(st.lists(st.sampled_from(PIECES.split()), max_size=9).map("".join))
def test_any_text_gives_a_value_or_a_clear_error(text):
    with suppress(ExpressionError):
        assert isinstance(vector_of(text).items, list)
