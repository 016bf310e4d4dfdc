"""btergm's terms for a series (Leifeld, Cranmer and Desmarais 2018). Each is a covariate."""

import re
from collections.abc import Iterator, Mapping

import numpy as np

from ergm_kernels import model as ops
from ergm_kernels.terms.forms import CONTINUOUS, COVARIATE, Dyad
from pipeline.config.arithmetic import value_of
from pipeline.config.expressions import (
    Applied,
    ExpressionError,
    Name,
    as_text,
    deparsed,
    parse_expression,
    substituted,
)
from pipeline.errors import InputError
from pipeline.preprocess.formula.spelling import LAGS, WAVE, Attribute, earlier_ties
from pipeline.preprocess.formula.vocabulary.building import Builder, Given, Part
from pipeline.preprocess.formula.vocabulary.categories import Column
from pipeline.preprocess.formula.vocabulary.pairs import constant, covariate_column

# What a tie adds if its pair was untied before, and if it was tied.
_MEMORIES = {"stability": (-1, 1), "autoregression": (0, 1), "innovation": (1, 0), "loss": (0, -1)}
_FUNCTION = re.compile(r"(?:function|\\)\s*\(\s*([\w.]+)\s*\)\s*\{?(.*?)\}?", re.DOTALL)


def past_of(text: str, stem: str, arguments: Mapping[str, str]) -> Attribute:
    """What one of these terms reads of the series."""
    if stem == "timecov":
        return WAVE
    lag = arguments.get("lag", "1").removesuffix("L")
    if not (lag.isdecimal() and earlier_ties(int(lag)) in LAGS):
        raise InputError(f"{text}: lag must be a whole number from 1 to {max(LAGS.values())}.")
    return earlier_ties(int(lag))


def _of_earlier_ties(given: Given, name: str, pairs: np.ndarray, untied: int, tied: int) -> Part:
    """A constant for every pair and the rest for those that were tied, so that it stays sparse."""
    lag = LAGS[given.attributes["past"]]
    name += f".lag{lag}" * (lag > 1)
    column = covariate_column(given, name, pairs, np.full(len(pairs), 1.0 * (tied - untied)))
    rows = [Dyad(ops.COVARIATE), *[constant(untied)] * bool(untied)]
    return Part(name, rows, [column], nonnegative=min(untied, tied) >= 0)


def _memory(given: Given) -> Iterator[Part]:
    kind, pairs = (
        given.word("type", [*_MEMORIES]),
        given.encoded[given.attributes["past"]].pairs,
    )
    yield _of_earlier_ties(given, f"memory.{kind}", pairs, *_MEMORIES[kind])


def _delrecip(given: Given) -> Iterator[Part]:
    mutuality, pairs = given.truth("mutuality"), given.encoded[given.attributes["past"]].pairs
    name = "delrecip" + ".mutuality" * mutuality
    yield _of_earlier_ties(given, name, pairs[:, ::-1], -1 * mutuality, 1)


def _timecov(given: Given) -> Iterator[Part]:
    waves = given.encoded[WAVE].values
    values, shown = _transformed(given, waves)
    first, last = given.number("minimum", 1), given.number("maximum", np.inf)
    values = values * ((first <= waves) & (waves <= last))
    words = ["timecov", given.name("x") if "x" in given else "", shown * (shown != "t")]
    words += [f"from{as_text(first)}" * (first != 1), f"to{as_text(last)}" * (last < np.inf)]
    name = ".".join(filter(None, words))
    if "x" in given:
        covariate = given.encoded[given.attributes["x"]]
        pairs = covariate.pairs
        values = values[pairs[:, 0]] * covariate.weights
        row, column = Dyad(ops.COVARIATE), covariate_column(given, name, pairs, values)
    else:
        row, column = Dyad(ops.SENDER), Column(Attribute("", CONTINUOUS, name), values)
    yield Part(name, [row], [column], nonnegative=bool((values >= 0).all()))


def _transformed(given: Given, waves: np.ndarray) -> tuple[np.ndarray, str]:
    """Apply `function(t) t^2` or `sqrt` to each node's wave, and spell it as a function of t."""
    text = given.arguments.get("transform", "function(t) t")
    try:
        if function := _FUNCTION.fullmatch(text):
            tree = parse_expression(substituted(function[2], {function[1]: "t"}))
        else:
            tree = Applied(text, (Name("t"),), ("",))
        values = np.broadcast_to(value_of(tree, {"t": waves}).numbers, len(waves))
    except (ExpressionError, ValueError) as error:
        raise given.fault(f"cannot use transform: {error}. Write it as function(t) t^2") from None
    if not (is_finite := np.isfinite(values)).all():
        raise given.fault(f"transform has no finite value at t = {waves[is_finite.argmin()]:g}")
    return values, deparsed(tree)


BUILDERS = {
    "memory": Builder(_memory),
    "delrecip": Builder(_delrecip),
    "timecov": Builder(_timecov, {"x": COVARIATE}),
}
