"""The arguments of statnet's terms, matched as R matches them. None is ever ignored."""

import re
from typing import NamedTuple

from ergm_kernels.terms import STATNET_KINDS, TERM_KINDS
from ergm_kernels.terms.forms import (
    BINARY,
    DECAY,
    LAMBDA,
    LEVELS_BUT_FIRST,
    NODES_BUT_FIRST,
    RANGE,
    TermKind,
)
from pipeline.config.arithmetic import vector_of
from pipeline.config.expressions import ExpressionError, unquoted
from pipeline.config.formula import match_arguments
from pipeline.errors import InputError
from pipeline.preprocess.formula.spelling import attribute_of, truth_of, usage
from pipeline.preprocess.formula.vocabulary.builders import Order, order_for
from pipeline.words import listing

# In statnet's order. Those with ! are refused, unless they have the value in _DEFAULTS.
_SIGNATURES = {
    r"(i|o|b1|b2)?degree": "d by homophily levels",
    r"(i|o|b1|b2)?degrange": "from to by homophily levels",
    r"(i|o|k|b1|b2)star": "k attr levels",
    r"gw(i|o|b1|b2)?degree": "decay fixed attr cutoff levels",
    r"(b1|b2)?concurrent(ties)?": "by levels",
    r"gw[edn]sp": "decay fixed cutoff type",
    r"gwb[12]dsp": "decay fixed cutoff",
    r"[edn]sp": "d type",
    r"b[12](dsp|mindegree)": "d",
    r"triangle|[tc]triple": "attr diff levels",
    r"(transitive|cyclical)ties": "attr !diff levels",
    "localtriangle": "x",
    r"(node[io]?|b[12])factor|absdiffcat": "attr base levels",
    r"(node[io]?|b[12])cov(range)?": "attr",
    r"(node[io]?|b[12])factordistinct": "attr levels",
    r"sender|receiver": "base nodes",
    r"b[12]sociality": "nodes",
    r"b[12]starmix": "k attr base diff",
    r"b[12]twostar": "b1attr b2attr base b1levels b2levels levels2",
    "b1nodematch": "attr diff keep beta alpha byb2attr levels",
    "b2nodematch": "attr diff keep beta alpha byb1attr levels",
    "sociality": "attr base levels nodes",
    "nodematch|asymmetric": "attr diff keep levels",
    "nodemix": "attr base b1levels b2levels levels levels2",
    "mm": "attrs levels levels2",
    "mutual": "same by diff keep levels",
    "absdiff": "attr pow",
    "diff": "attr pow dir sign.action",
    "smalldiff": "attr cutoff",
    "attrcov": "attr mat",
    "altkstar": "lambda fixed",
    "cycle": "k !semi",
    "edgecov|dyadcov": "x attrname",
    "hamming": "x !cov !attrname !defaultweight",
    "triadcensus": "levels",
    "memory": "type lag",
    "delrecip": "mutuality lag",
    "timecov": "x minimum maximum transform",
}
_DEFAULTS = {"pow": "1", "diff": "FALSE", "homophily": "FALSE", "semi": "FALSE"}
_SYNONYMS = {"d": "k", "k": "d", "attr": "x", "attrname": "attr"}
SELECTING = ("levels", "levels2", "nodes", "base", "keep", "b1levels", "b2levels")

# What to use for statnet's terms that are not here.
_NEAREST = {
    "threetrail": "degcor degcrossprod",
    "nodemix": "hammingmix",
    "gwesp": "tripercent",
    "gwnsp": "geodistdist",
    "b1dsp or b2dsp": "coincidence Project Proj1 Proj2",
    "mutual or asymmetric": "Symmetrize",
    "offset()": "Offset",
    "Persist() or memory": "degrange.mean.age degree.mean.age edge.ages EdgeAges edgecov.ages "
    "edgecov.mean.age edges.ageinterval mean.age nodefactor.mean.age nodemix.mean.age",
    "edgecov of the other relation": "b1dspL b2dspL CMBL dspL espL gwb1dspL gwb2dspL gwdspL "
    "gwespL gwnspL L mutualL nspL twostarL",
    "the terms within it, one by one": "Curve Exp Label Log Parametrise Parametrize Prod",
}
NEAREST = {name: nearest for nearest, names in _NEAREST.items() for name in names.split()}


class Call(NamedTuple):
    kind: TermKind  # the variant that the arguments choose
    arguments: list[str]  # its attributes, and then its number
    selection: tuple[tuple[str, str], ...]  # `levels` and its like, by name
    fixed: bool | None  # None if that is not said
    order: Order | None = None  # in place of all the rest, if its rows are yet to be made


def read_call(text: str, kind: TermKind, arguments: list[str]) -> Call:
    levels = _own_levels(kind, arguments)
    given = _matched(text, kind, levels[:1], arguments[len(levels) :])
    if order := order_for(text, kind.stem, given):
        return Call(kind, [], (), True, order)
    given.pop("cutoff", None)  # it only bounds statnet's approximation, and ours is exact
    fixed, variant = _truth(text, "fixed", given), ""
    if "type" in given and (variant := unquoted(given.pop("type")).upper()) == "OTP":
        variant = ""
    if _truth(text, "diff", given) or (kind.name == "nodematch" and levels):
        variant = "diff"
    variant = "same" if "same" in given else variant
    if (name := f"{kind.stem}.{variant}" if variant else kind.name) not in TERM_KINDS:
        forms = [usage(other) for other in STATNET_KINDS if other.stem == kind.stem]
        raise InputError(f"{text} is not supported; the forms are {listing(forms)}.")
    kind = TERM_KINDS[name]
    if fixed is False and kind.number != DECAY:
        raise InputError(f"{text}: fixed=FALSE is not supported here. Use gwdegree(fixed=FALSE).")
    selection = tuple((key, given.pop(key)) for key in SELECTING if key in given)
    if selection and (levels or not (kind.attributes or kind.name == "triadcensus")):
        raise InputError(f"{text}: {selection[0][0]} needs an attribute with several levels.")
    if kind.number == RANGE:
        if "from" not in given:
            raise InputError(f"{text} needs its lowest degree. Write it as {usage(kind)}.")
        return Call(kind, [f"{given['from']}, {given.get('to', 'Inf')}"], selection, fixed)
    rest = list(given.values())
    if "attrname" in given and "x" in given:
        rest = ["=".join(rest)]
    return Call(kind, rest + levels[1:], selection, fixed)


def with_statnets_decay(text: str, call: Call) -> Call:
    """In a formula, a decay is estimated unless it is given with `fixed=TRUE`."""
    number, name = call.kind.number, call.kind.stem
    if number == LAMBDA and not (call.fixed and call.arguments):
        raise InputError(
            f"{text}: λ cannot be estimated, here or in statnet. Give it and fix it, as in "
            f"{name}({next(iter(call.arguments), 2)}, fixed=TRUE). Or use gwdegree."
        )
    if number == DECAY and call.fixed and not (call.arguments or call.order):
        raise InputError(f"{text} needs the decay to fix, as in {name}(0.5, fixed=TRUE).")
    return call._replace(fixed=bool(call.fixed)) if number == DECAY else call


def _own_levels(kind: TermKind, arguments: list[str]) -> list[str]:
    """The first arguments, where they name levels as in `nodemix(sex=F, sex=M)`."""
    is_binary = kind.name == "nodematch" or kind.attributes[:1] == (BINARY,)
    if (
        not is_binary
        or kind.per_level == NODES_BUT_FIRST
        or "attr" not in _signature(kind)
        or not arguments
    ):
        return []
    # att=x is the level x of a column called att, but att="x" is short for attr="x".
    by_name = any(re.match(r"attr\s*=|att?\s*=\s*[\"'~]", argument) for argument in arguments)
    is_level = attribute_of(arguments[0], BINARY).level is not None
    return arguments[: len(kind.attributes)] if is_level and not by_name else []


def _signature(kind: TermKind) -> list[str]:
    found = (names for stems, names in _SIGNATURES.items() if re.fullmatch(stems, kind.stem))
    return next(found, "").split()


def _matched(text: str, kind: TermKind, first: list[str], rest: list[str]) -> dict[str, str]:
    signature = _signature(kind)
    names = [name.lstrip("!") for name in signature]
    given = match_arguments(text, [*(f"attr={level}" for level in first), *rest], names, _SYNONYMS)
    null = {key for key, value in given.items() if value == "NULL"}
    for key, value in list(given.items()):
        # Unlike other terms, a starmix has diff=TRUE by default.
        if key in null or (_is_default(key, value) and not kind.name.endswith("starmix")):
            del given[key]
        elif f"!{key}" in signature:
            raise InputError(
                f"{text}: the argument {key} is not supported. The nearest is {usage(kind)}."
            )
    # Where the first level is left out by default, NULL asks for them all.
    choice = "levels" * (kind.per_level == LEVELS_BUT_FIRST)
    choice = next((key for key in ("nodes", "levels2") if key in names), choice)
    if choice and null & {choice, "base" * (choice != "levels2")} and "base" not in given:
        given.setdefault(choice, "TRUE")
    return given


def _is_default(key: str, value: str) -> bool:
    try:
        return key in _DEFAULTS and vector_of(value).items == vector_of(_DEFAULTS[key]).items
    except ExpressionError:
        return False


def _truth(text: str, key: str, given: dict[str, str]) -> bool | None:
    return truth_of(text, key, given.pop(key)) if key in given else None
