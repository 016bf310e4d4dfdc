"""The arguments of statnet's terms, matched as R matches them. None is ever ignored."""

import re
from typing import NamedTuple

from ergm_kernels.terms import STATNET_KINDS, TERM_KINDS
from ergm_kernels.terms.forms import BINARY, COUNT, DECAY, LAMBDA, RANGE, TermKind
from pipeline.config.arithmetic import vector_of
from pipeline.config.expressions import QUOTED, ExpressionError, unquoted
from pipeline.config.formula import match_arguments
from pipeline.errors import InputError
from pipeline.preprocess.model.spelling import attribute_of, usage
from pipeline.words import listing

# In statnet's order. Those with ! are refused, unless they have the value in _DEFAULTS.
_SIGNATURES = {
    r"(i|o|b1|b2)?degree": "d !by !homophily !levels",
    r"(i|o|b1|b2)?degrange": "from to !by !homophily !levels",
    r"(i|o|k|b1|b2)star": "k !attr !levels",
    r"gw(i|o|b1|b2)?degree": "decay fixed !attr cutoff !levels",
    r"(b1|b2)?concurrent(ties)?": "!by !levels",
    r"gw[edn]sp": "decay fixed cutoff type",
    r"gwb[12]dsp": "decay fixed cutoff",
    r"[edn]sp": "d type",
    r"b[12]dsp": "d",
    r"triangle|[tc]triple|(transitive|cyclical)ties": "!attr !diff !levels",
    r"(node[io]?|b[12])factor|absdiffcat": "attr base levels",
    r"(node[io]?|b[12])cov": "attr",
    r"sender|receiver": "base nodes",
    "sociality": "!attr base !levels nodes",
    "nodematch": "attr diff keep levels",
    "nodemix": "attr base !b1levels !b2levels levels levels2",
    "mutual": "same !by !diff keep levels",
    "asymmetric": "!attr !diff !keep !levels",
    "absdiff": "attr !pow",
    "altkstar": "lambda fixed",
    "cycle": "k !semi",
    "edgecov": "x attrname",
    "triadcensus": "levels",
}
_DEFAULTS = {"pow": "1", "diff": "FALSE", "homophily": "FALSE", "semi": "FALSE"}
_SYNONYMS = {"d": "k", "k": "d", "attr": "x"}
_SELECTING = ("levels", "levels2", "nodes", "base", "keep")

# What to use for statnet's terms that are not here.
_NEAREST = {
    "edges": "density meandeg",
    "gwdegree, gwidegree or gwodegree": "degree1.5 idegree1.5 odegree1.5",
    "threetrail": "degcor degcrossprod",
    "b1degrange or b2degrange": "b1mindegree b2mindegree",
    "nodeocov and nodeicov, or DiffSign, DiffDirSR and DiffDirRS": "diff",
    "absdiffcat": "smalldiff",
    "nodemix": "mm attrcov",
    "edgecov": "dyadcov hamming hammingmix geodistdist",
    "gwesp": "localtriangle tripercent",
    "simmelian": "simmelianties",
    "nsp": "opentriad",
    "b1dsp or b2dsp": "coincidence Project Proj1 Proj2",
    "b1factor or b2factor, on a column of the ids": "b1sociality b2sociality",
    "BipartiteNodematchAlphaA or BipartiteNodematchBetaA": "b1nodematch",
    "BipartiteNodematchAlphaB or BipartiteNodematchBetaB": "b2nodematch",
    "BipartiteTwoPathMatchingA or BipartiteTwoPathMatchingB": "b1starmix b2starmix b1twostar "
    "b2twostar b1factordistinct b2factordistinct",
    "BipartiteTwoPathDiffA or BipartiteTwoPathDiffB": "b1covrange b2covrange",
    "absdiff": "nodecovrange nodeicovrange nodeocovrange",
    "nodematch": "nodefactordistinct nodeifactordistinct nodeofactordistinct NodematchFilter",
    "nodemix or edgecov": "F S",
    "mutual or asymmetric": "Symmetrize",
    "the terms within it, one by one": "Curve Exp For I Label Log Offset Parametrise Parametrize "
    "Passthrough Prod",
}
NEAREST = {name: nearest for nearest, names in _NEAREST.items() for name in names.split()}


class Call(NamedTuple):
    kind: TermKind  # the variant that the arguments choose
    arguments: list[str]  # its attributes, and then its number
    selection: tuple[tuple[str, str], ...]  # `levels` and its like, by name
    fixed: bool | None  # None if that is not said


def read_call(text: str, kind: TermKind, arguments: list[str]) -> Call:
    levels = _own_levels(kind, arguments)
    given = _matched(text, kind, levels[:1], arguments[len(levels) :])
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
    selection = tuple((key, given.pop(key)) for key in _SELECTING if key in given)
    if selection and (levels or not (kind.attributes or kind.name == "triadcensus")):
        raise InputError(f"{text}: {selection[0][0]} needs an attribute with several levels.")
    if kind.number == RANGE:
        if "from" not in given:
            raise InputError(f"{text} needs its lowest degree. Write it as {usage(kind)}.")
        return Call(kind, [f"{given['from']}, {given.get('to', 'Inf')}"], selection, fixed)
    rest = [value if kind.number else _column(text, value) for value in given.values()]
    if "attrname" in given and kind.name == "edgecov" and "x" in given:
        rest = [f"{_column(text, given['x'])}={_column(text, given['attrname'])}"]
    return Call(kind, rest + levels[1:], selection, fixed)


def with_statnets_decay(text: str, call: Call) -> Call:
    """In a formula, a decay is estimated unless it is given with `fixed=TRUE`."""
    number, name = call.kind.number, call.kind.stem
    if number == LAMBDA and not (call.fixed and call.arguments):
        raise InputError(
            f"{text}: λ cannot be estimated, here or in statnet. Give it and fix it, as in "
            f"{name}({next(iter(call.arguments), 2)}, fixed=TRUE). Or use gwdegree."
        )
    if number == DECAY and call.fixed and not call.arguments:
        raise InputError(f"{text} needs the decay to fix, as in {name}(0.5, fixed=TRUE).")
    return call._replace(fixed=bool(call.fixed)) if number == DECAY else call


def _own_levels(kind: TermKind, arguments: list[str]) -> list[str]:
    """The first arguments, where they name levels as in `nodemix(sex=F, sex=M)`."""
    is_binary = kind.name == "nodematch" or kind.attributes[:1] == (BINARY,)
    if not is_binary or "attr" not in _signature(kind) or not arguments:
        return []
    # att=x is the level x of a column called att, but att="x" is short for attr="x".
    by_name = any(re.match(r"attr\s*=|att?\s*=\s*[\"'~]", argument) for argument in arguments)
    is_level = attribute_of(arguments[0], BINARY).level is not None and arguments[0][0] != "~"
    return arguments[: len(kind.attributes)] if is_level and not by_name else []


def _signature(kind: TermKind) -> list[str]:
    found = (names for stems, names in _SIGNATURES.items() if re.fullmatch(stems, kind.stem))
    return next(found, "").split()


def _matched(text: str, kind: TermKind, first: list[str], rest: list[str]) -> dict[str, str]:
    signature = _signature(kind)
    names = [name.lstrip("!") for name in signature]
    given = match_arguments(text, [*(f"attr={level}" for level in first), *rest], names, _SYNONYMS)
    for key, value in list(given.items()):
        is_refused = f"!{key}" in signature
        if value == "NULL" and key in _SELECTING and not is_refused and kind.number != COUNT:
            given[key] = "0" if key == "base" else "TRUE"
        elif value == "NULL" or (is_refused and _is_default(key, value)):
            del given[key]
        elif is_refused:
            raise InputError(
                f"{text}: the argument {key} is not supported. The nearest is {usage(kind)}."
            )
    return given


def _is_default(key: str, value: str) -> bool:
    try:
        return key in _DEFAULTS and vector_of(value).items == vector_of(_DEFAULTS[key]).items
    except ExpressionError:
        return False


def _truth(text: str, key: str, given: dict[str, str]) -> bool | None:
    if key not in given:
        return None
    if (value := given.pop(key).upper()) not in ("T", "TRUE", "1", "F", "FALSE", "0"):
        raise InputError(f"{text}: {key} must be TRUE or FALSE.")
    return value in ("T", "TRUE", "1")


def _column(text: str, value: str) -> str:
    """The name in `"grade"`, `grade` or `~grade`."""
    name = value.removeprefix("~").strip().strip("`")
    if re.match(r"c\(.*,", name):
        raise InputError(
            f"{text}: a term on several attributes is not supported. Join them in one column, or "
            "use MatchingInteraction."
        )
    is_expression = value[:1] == "~" and re.search(r"[\^*/<>=!&|(+%$]", name)
    if not re.fullmatch(QUOTED, name) and (is_expression or re.search(r"%[>v]%", name)):
        raise InputError(
            f"{text}: expressions are never evaluated. Put {name} in a column of the node table, "
            "and name that."
        )
    return name
