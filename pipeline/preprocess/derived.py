"""Attributes that a formula works out from others, such as `~log(wealth)`."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from pipeline.config.arithmetic import Vector, value_of
from pipeline.config.expressions import ExpressionError, parse_expression
from pipeline.errors import InputError, for_each
from pipeline.preprocess.encode import variable_of
from pipeline.preprocess.formula.columns import columns_read, name_of
from pipeline.preprocess.formula.vocabulary.categories import as_r_sorts
from pipeline.preprocess.network import Network
from pipeline.preprocess.read.values import examples


def with_derived_columns(network: Network, columns: Iterable[str]) -> Network:
    """Add to the attributes those of `columns` that are expressions."""
    wanted = [name for name in dict.fromkeys(columns) if name.startswith("~")]
    if not (wanted := [name for name in wanted if name not in network.attributes]):
        return network
    table, warnings = network.attributes.copy(), list(network.warnings)
    labels, orders = dict(network.value_labels), dict(network.level_orders)
    found = for_each(lambda column: [_values(network, column, warnings)], wanted)
    for column, values in zip(wanted, found, strict=True):
        table[column] = pd.Categorical(values.array) if values.is_text else values.array + 0.0
        if values.is_logical:
            labels[column] = {"0": "FALSE", "1": "TRUE"}
        elif values.is_text:  # in an ordered category's order, or as text, even if it is of digits
            levels = set(values.array) - {None}
            kept = (
                own for name in columns_read(column) if levels <= set(own := orders.get(name, []))
            )
            orders[column] = next(kept, sorted(levels, key=as_r_sorts))
    return replace(
        network, attributes=table, warnings=warnings, value_labels=labels, level_orders=orders
    )


def _values(network: Network, column: str, warnings: list[str]) -> Vector:
    shown = name_of(column) or column
    if re.search(r"\bfactor\(", column):  # statnet would see its codes, and not its values
        raise InputError(f"{shown}: leave out factor(). The term decides what is a category.")
    variables = {name: variable_of(network, name, warnings) for name in columns_read(column)}
    try:
        values = value_of(parse_expression(column), variables)
    except ExpressionError as error:
        raise InputError(
            f"Cannot work out {shown}: {error}. Put its values in a column of the node table."
        ) from None
    flat = values.array.ravel()
    if values.array.size != len(values.array) or not len(flat) or network.n_nodes % len(flat):
        raise InputError(f"{shown} must give one value for each of the {network.n_nodes:,} nodes.")
    flat = np.resize(flat, network.n_nodes)
    values = values._replace(array=flat if variables else flat[network.vertex_places])
    lacking = np.any([variable.missing for variable in variables.values()], axis=0)
    if (undefined := values.missing & ~lacking).any() and "NA" not in column:
        advice = " If a value is missing, give mean() and its like na.rm=TRUE."
        advice *= bool(lacking.any())
        raise InputError(
            f"{shown} has no value for node {examples(network.ids[undefined])}.{advice}"
        )
    return values
