"""A user's own terms. Each function is called once for every value, and the chains get a table."""

import hashlib
import runpy
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ergm_kernels.model import BOTH, IN, OUT
from ergm_kernels.terms import TERM_KINDS
from ergm_kernels.terms.forms import (
    ANY_NETWORK,
    BINARY,
    CATEGORICAL,
    Degree,
    Pairs,
    Row,
    Special,
    TermKind,
    Ties,
)
from pipeline.config.arithmetic import value_of
from pipeline.config.expressions import ExpressionError, parse_expression, unquoted
from pipeline.config.formula import Call, keyword_of
from pipeline.config.own_terms import OwnTerm
from pipeline.errors import InputError
from pipeline.preprocess.formula.spelling import Attribute, attribute_of
from pipeline.preprocess.formula.vocabulary.builders import Order
from pipeline.preprocess.formula.vocabulary.building import Builder, Given, Part, sizes_of
from pipeline.preprocess.formula.vocabulary.categories import Column
from pipeline.preprocess.formula.vocabulary.pairs import tabled_row

_MOST_KINDS = 2000  # of node, that a function of a pair may tell apart


def own_order(call: Call, own: OwnTerm) -> tuple[TermKind, Order]:
    """The kind of a call of an own term, and how its rows are to be made."""
    if own.of == "pair":
        if not call.inside or any(key for key, _ in map(keyword_of, call.arguments)):
            raise InputError(f'{call.text}: name its attributes, as in {call.name}("age").')
        read = {str(k): attribute_of(one, CATEGORICAL) for k, one in enumerate(call.arguments)}
        kind = TermKind(call.name, "", "", (), networks=ANY_NETWORK)
        return kind, Order(Builder(partial(_of_pairs, own)), {}, read)
    given = call.matched("type" * (own.of in ("esp", "dsp", "nsp")))
    variant = unquoted(given.get("type", "OTP")).upper()
    if (name := own.of if variant == "OTP" else f"{own.of}.{variant}") not in TERM_KINDS:
        raise InputError(f"{call.text}: type must be OTP, ITP, OSP, ISP or RTP.")
    counted = TERM_KINDS[name]
    kind = TermKind(call.name + name[len(own.of) :], "", "", (), networks=counted.networks)
    return kind, Order(Builder(partial(_of_counts, own, counted)), {}, {})


def _of_counts(own: OwnTerm, counted: TermKind, given: Given) -> Iterator[Part]:
    network = given.network
    split, n_nodes = network.n_first_mode, network.n_nodes
    # The count is of nodes of the other mode; or of all but the node, or the pair, itself.
    most = {"b1": n_nodes - split, "b2": split}.get(own.of[:2], n_nodes - 1)
    most += network.settings.loops - (own.of in ("esp", "dsp", "nsp"))
    values = _values(own, given, {"k": np.arange(max(most, 1) + 1)})
    at_zero = counted.when_empty(0, *sizes_of(network), network.directed)
    yield Part(
        given.kind.name,
        [_with_values(row, values) for row in counted.rows],
        nonnegative=bool((values >= 0).all()),
        if_empty=values[0] * at_zero,
        digest=f"{counted.name} {_digest(values)}",
    )


def _with_values(row: Row, values: np.ndarray) -> Row:
    """From a row of the term that counts exactly k, make that of Σ values[k] × that term."""
    assert isinstance(row, Degree | Pairs | Ties | Special)
    assert row.step
    # A row either follows the count, or adds to the term for k = 0 alone; with either sign.
    follows, of_zero = row.step(np.zeros(1), 1)[0], row.step(np.ones(1), 0)[0]
    steps = follows * np.diff(values, append=values[-1]) + of_zero * values[0]
    return replace(row, step=lambda k, _: steps[np.minimum(k, len(steps) - 1).astype(int)])


def _of_pairs(own: OwnTerm, given: Given) -> Iterator[Part]:
    keys, n_nodes = list(given.attributes), given.network.n_nodes
    codes = np.column_stack([given.encoded[given.attributes[key]].values for key in keys])
    sides, places = [], []
    for mode in (OUT, IN) if given.network.n_first_mode else (BOTH, BOTH):
        nodes = given.network.of_modes(mode) & ~np.isnan(codes).any(axis=1)
        kinds, of_node = np.unique(codes[nodes].astype(int), axis=0, return_inverse=True)
        if not 0 < len(kinds) <= _MOST_KINDS:
            raise given.fault(
                f"its attributes tell {len(kinds):,} kinds of node apart, and it takes from 1 to "
                f"{_MOST_KINDS:,}. Round them, or give the pairs' values to edgecov"
            )
        sides.append(kinds)
        places.append(np.full(n_nodes, np.nan))
        places[-1][nodes] = of_node
    first, second = np.indices((len(sides[0]), len(sides[1]))).reshape(2, -1)
    arguments = {
        f"{end}{k + 1 if len(keys) > 1 else ''}": _level_values(given, key)[kinds[which, k]]
        for k, key in enumerate(keys)
        for end, kinds, which in zip("uv", sides, (first, second), strict=True)
    }
    table = _values(own, given, arguments).reshape(len(sides[0]), -1)
    if given.is_symmetric and not np.allclose(table, table.T, rtol=1e-12, atol=0):
        raise given.fault("the ties have no direction, so u and v must be interchangeable in it")
    table = (table + table.T) / 2 if given.is_symmetric else table
    of_attributes = ", ".join(str(given.attributes[key]) for key in keys)
    columns = [
        Column(Attribute("", BINARY, f"{end} of {of_attributes}"), values)
        for end, values in (("row", places[0] * len(sides[1])), ("column", places[1]))
    ]
    yield Part(
        ".".join([given.kind.name, *map(given.name, keys)]),
        [tabled_row(table)],
        [*columns, *map(given.column, keys)],
        nonnegative=bool((table >= 0).all()),
        digest=_digest(table),
    )


def _level_values(given: Given, key: str) -> np.ndarray:
    """What each code of a category stands for: numbers, truth values or text."""
    from pipeline.preprocess.read.values import as_number, is_number

    levels = given.encoded[given.attributes[key]].levels
    if all(map(is_number, levels)):
        return np.array(list(map(as_number, levels)))
    if set(truths := [level.upper() for level in levels]) <= {"TRUE", "FALSE"}:
        return np.array(truths) == "TRUE"
    return np.array(levels, object)


def _values(own: OwnTerm, given: Given, arguments: dict[str, np.ndarray]) -> np.ndarray:
    """The function's value at each place of the arrays of its arguments."""
    columns = list(arguments.values())

    def at(place: int) -> str:
        return ", ".join(f"{key} = {values.item(place)!r}" for key, values in arguments.items())

    if isinstance(own.value, str):
        try:
            found = value_of(parse_expression(own.value), arguments).numbers
            values = np.broadcast_to(found, len(columns[0]))
        except (ExpressionError, ValueError) as error:
            names = ", ".join(arguments)
            raise given.fault(f"cannot work out its value from {names}: {error}") from None
    else:
        function, values = own.value or _from_file(own, given), np.empty(len(columns[0]))
        for place, one in enumerate(zip(*(column.tolist() for column in columns), strict=True)):
            try:
                values[place] = float(function(*one))
            except Exception as error:  # the user's code may raise anything
                raise given.fault(f"its function fails at {at(place)}: {error!r}") from None
    if not (is_finite := np.isfinite(values)).all():
        raise given.fault(f"it has no finite value at {at(int(is_finite.argmin()))}")
    return values


def _from_file(own: OwnTerm, given: Given) -> Callable[..., Any]:
    name = given.kind.stem
    if own.file is None:
        raise given.fault(
            f"model.own_terms.{name} needs a value or a file. A run folder keeps no Python code"
        )
    try:
        function = runpy.run_path(str(own.file)).get(name)
    except (Exception, SystemExit) as error:
        raise given.fault(f"cannot run {own.file}: {type(error).__name__}: {error}") from None
    if not callable(function):
        raise given.fault(f"{own.file} defines no function called {name}")
    return function


def _digest(table: np.ndarray) -> str:
    # In single precision, so that another machine's last bits do not make it another term.
    mantissas, exponents = np.frexp(table + 0.0)
    raw = mantissas.astype("<f4").tobytes() + exponents.astype("<i2").tobytes()
    return hashlib.sha256(raw).hexdigest()[:16]
