"""statnet's constraints that freeze pairs, each read as terms that mark the pairs it means."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from ergm_kernels.terms import TERM_KINDS
from ergm_kernels.terms.forms import BINARY, BIPARTITE, DIRECTED, UNDIRECTED
from pipeline.config.expressions import unquoted
from pipeline.config.formula import Call, name_and_inside, terms_in
from pipeline.errors import InputError
from pipeline.preprocess.formula.model_term import ModelTerm
from pipeline.preprocess.formula.spelling import Attribute, attribute_of
from pipeline.preprocess.formula.terms import parse_terms


class Freezing(NamedTuple):
    """A pair is free if no term of `fix` counts it, or if one of `vary` does.

    Without terms to `fix`, only the latter holds.
    """

    text: str
    fix: Sequence[ModelTerm] = ()
    vary: Sequence[ModelTerm] = ()
    tied: bool | None = None  # what the frozen pairs are said to be


def freezings(texts: Sequence[str], network: str) -> list[Freezing]:
    """Read constraints.frozen, for a network of the given kind."""
    found: list[Freezing] = []
    for text in texts:
        name, inside = name_and_inside(text) or ("", "")
        found += _READERS[name](Call(text, name, inside), network)
    return found


def marking_terms(texts: Sequence[str], network: str) -> list[ModelTerm]:
    return [term for one in freezings(texts, network) for term in (*one.fix, *one.vary)]


def attributes_that_freeze(texts: Sequence[str]) -> list[Attribute]:
    """List the attributes that the constraints read, whichever kind of network they suit."""
    for network in (DIRECTED, UNDIRECTED, BIPARTITE):
        with suppress(InputError):  # which is reported once the kind is known
            return [one for term in marking_terms(texts, network) for one in term.attributes]
    return []


def _terms(call: Call, formula: str, network: str) -> list[ModelTerm]:
    try:
        terms = [term for text in terms_in(formula) for term in parse_terms(text, network, True)]
    except InputError as error:
        raise InputError(f"The constraint {call.text}: {error}") from None
    check_dyadic(call.text, terms)
    return terms


def check_dyadic(text: str, terms: Sequence[ModelTerm]) -> None:
    """Refuse terms that no pair adds to by itself. Those that are built show it only when final."""
    for term in terms:
        is_mutual = any(getattr(row, "mutual_only", False) for row in term.kind.rows)
        if is_mutual or not term.is_dyadic or term.within or term.kind.needs_loops:
            raise InputError(
                f"The constraint {text} takes only terms of attributes and covariates, "
                f"which {term.label} is not."
            )


def _arguments(call: Call, names: str, example: str, needed: str = "") -> dict[str, str]:
    given = call.matched(names)
    if not given or not given.keys() >= set(needed.split()):
        raise InputError(
            f"The constraint {call.text} does not say which pairs it means. Write it as in "
            f"{call.name}({example})."
        )
    return given


def _blocks(call: Call, network: str) -> Iterator[Freezing]:
    names, example = "attr b1levels b2levels levels levels2", '"sex", levels2=c(1, 3)'
    given = {"levels2": "FALSE"} | _arguments(call, names, example, needed="attr")
    inside = ", ".join(f"{key}={value}" for key, value in given.items())
    yield Freezing(call.text, fix=_terms(call, f"nodemix({inside})", network))


def _dyads(call: Call, network: str) -> Iterator[Freezing]:
    given = _arguments(call, "fix vary", 'fix=~nodematch("household")')
    fix, vary = (_terms(call, given[k], network) if k in given else [] for k in ("fix", "vary"))
    yield Freezing(call.text, fix, vary)


def _change_statistics(call: Call, network: str) -> Iterator[Freezing]:
    given = _arguments(call, "fix check_dind", '~nodematch("household")', needed="fix")
    yield Freezing(call.text, fix=_terms(call, given["fix"], network))


def _fixedas(call: Call, network: str) -> Iterator[Freezing]:
    for key, name in _arguments(call, "fixed.dyads present absent", '"known"').items():
        tied = {"present": True, "absent": False}.get(key)
        yield Freezing(call.text, fix=_terms(call, f"edgecov({name})", network), tied=tied)


def _fixallbut(call: Call, network: str) -> Iterator[Freezing]:
    (name,) = _arguments(call, "free.dyads", '"possible"').values()
    yield Freezing(call.text, vary=_terms(call, f"edgecov({name})", network))


def _egocentric(call: Call, network: str) -> Iterator[Freezing]:
    given = _arguments(call, "attr direction", '"is_ego"', needed="attr")
    ends = {"both": ("Sender", "Receiver"), "out": ("Sender",), "in": ("Receiver",)}
    direction = unquoted(given.get("direction", "both"))
    if direction not in ends or (direction != "both" and network != DIRECTED):
        raise InputError(
            f'The constraint {call.text}: direction is "both", or for a directed network "out" '
            'or "in".'
        )
    egos = (attribute_of(given["attr"], BINARY),)
    terms = [ModelTerm(end, TERM_KINDS[end], attributes=egos) for end in ends[direction]]
    yield Freezing(call.text, fix=terms)


_READERS: dict[str, Callable[[Call, str], Iterator[Freezing]]] = {
    "blocks": _blocks,
    "Dyads": _dyads,
    "ChangeStats": _change_statistics,
    "fixedas": _fixedas,
    "fixallbut": _fixallbut,
    "egocentric": _egocentric,
}
