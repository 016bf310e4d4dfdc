"""Which builder makes the rows of which term."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from ergm_kernels.terms.forms import COVARIATE
from pipeline.config.formula import sides_of
from pipeline.errors import InputError
from pipeline.preprocess.formula.columns import column_of_tree, is_expression, tree_of
from pipeline.preprocess.formula.spelling import Attribute, attribute_of
from pipeline.preprocess.formula.vocabulary import over_time, pairs, stars
from pipeline.preprocess.formula.vocabulary.building import Builder


class Order(NamedTuple):
    """What is to be built once the network is read."""

    builder: Builder
    arguments: Mapping[str, str]
    attributes: Mapping[str, Attribute]


def order_for(text: str, stem: str, arguments: Mapping[str, str]) -> Order | None:
    """None if the term, with these arguments, has its rows in the table of terms."""
    builders = (pairs.BUILDERS | stars.BUILDERS | over_time.BUILDERS).items()
    builder = next((one for stems, one in builders if re.fullmatch(stems, stem)), None)
    if not builder or (builder.when and not arguments.keys() & builder.when.split()):
        return None
    if absent := [key for key in builder.needs.split() if key not in arguments]:
        raise InputError(f"{text} needs the argument {absent[0]}.")
    if stem == "mm":
        return Order(builder, arguments, _rows_and_columns(text, arguments["attrs"], builder))
    attributes = {
        key: attribute_of(arguments[key], kind)
        for key, kind in builder.attributes.items()
        if key in arguments
    }
    if stem in over_time.BUILDERS:
        attributes["past"] = over_time.past_of(text, stem, arguments)
    if "attrname" in arguments:
        attributes["x"] = attribute_of(f"{arguments['x']}={arguments['attrname']}", COVARIATE)
    return Order(builder, arguments, attributes)


def _rows_and_columns(text: str, attrs: str, builder: Builder) -> dict[str, Attribute]:
    """Read `"a"`, `~a`, `a ~ b`, or a margin such as `a ~ .`."""
    *before, last = sides_of(attrs)
    if len(before) > 1 or {*before, last} <= {"", "."}:
        raise InputError(f"{text}: write it as mm(a), mm(a ~ b) or mm(a ~ .).")
    if not any(before):
        return {key: attribute_of(attrs, kind) for key, kind in builder.attributes.items()}
    return {
        key: Attribute(column_of_tree(tree_of(side if is_expression(side) else f"~{side}")), kind)
        for (key, kind), side in zip(builder.attributes.items(), (*before, last), strict=True)
        if side != "."
    }
