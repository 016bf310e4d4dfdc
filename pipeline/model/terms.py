"""Terms as users write them: `AltInStars`, `AT-T(1.5)`, `Matching(region)`, `Sender(sex=F)`."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from ergm_kernels.terms import TERM_KINDS
from ergm_kernels.terms.forms import BINARY, BIPARTITE, DIRECTED, UNDIRECTED, TermKind
from pipeline.config.model import ModelSettings
from pipeline.errors import InputError, did_you_mean

DEFAULT_LAMBDA = 2.0
_BY_NAME = {name: kind for kind in TERM_KINDS.values() for name in (kind.name, *kind.aliases)}
_BY_FOLDED_NAME = {name.casefold(): kind for name, kind in _BY_NAME.items()}


class Attribute(NamedTuple):
    column: str
    kind: str
    level: str | None = None

    def __str__(self) -> str:
        return self.column if self.level is None else f"{self.column}={self.level}"


@dataclass(frozen=True)
class ModelTerm:
    label: str  # as typed
    kind: TermKind = field(repr=False)
    lam: float = DEFAULT_LAMBDA
    attributes: tuple[Attribute, ...] = ()
    fixed: float | None = None

    @property
    def canonical(self) -> str:
        """The same for every spelling of one term."""
        arguments = [str(a._replace(column=a.column.casefold())) for a in self.attributes]
        arguments += [repr(self.lam)] * self.kind.has_lambda
        return f"{self.kind.name}({', '.join(arguments)})" if arguments else self.kind.name


def network_kind(directed: bool, bipartite: bool) -> str:
    return BIPARTITE if bipartite else DIRECTED if directed else UNDIRECTED


def parse_model(settings: ModelSettings, network: str) -> list[ModelTerm]:
    """The model's terms, for a network of the given kind. Fixed terms not listed come last."""
    if not settings.terms:
        raise InputError('model.terms is missing or empty. Try terms = ["Arc", "Reciprocity"].')
    terms: dict[str, ModelTerm] = {}
    for text in settings.terms:
        term = parse_term(text, network)
        if twin := terms.get(term.canonical):
            raise InputError(
                f"model.terms holds one term twice, as {twin.label} and {term.label}. Remove one."
            )
        terms[term.canonical] = term
    for text, value in settings.fixed.items():
        term = parse_term(text, network)
        terms[term.canonical] = replace(terms.get(term.canonical, term), fixed=value)
    return list(terms.values())


def parse_term(text: str, network: str) -> ModelTerm:
    match = re.fullmatch(r"\s*([\w-]+)\s*(?:\((.*)\))?\s*", text, re.DOTALL)
    if not match:
        raise InputError(
            f"Cannot read the term {text!r}. Write each term in its own quotes, "
            'as in "Arc", "AltInStars(2)", "Matching(region)".'
        )
    name, inside = match[1], (match[2] or "").strip()
    kind = _BY_FOLDED_NAME.get(name.casefold())
    if kind is None:
        raise InputError(
            f"Unknown term {name!r}.{did_you_mean(name, _names_for(network))} "
            "The command `terms` lists them all."
        )
    if network not in kind.networks:
        raise InputError(
            f"{kind.name} is for {' or '.join(kind.networks)} networks, and this one is "
            f"{network}.{did_you_mean(name, _names_for(network))}"
        )
    if kind.attributes:
        return ModelTerm(text, kind, attributes=(_attribute(text, kind, inside),))
    if inside and not kind.has_lambda:
        raise InputError(f"{text}: {kind.name} takes nothing in brackets.")
    return ModelTerm(text, kind, _lambda(text, inside) if inside else DEFAULT_LAMBDA)


def position_of(text: str, terms: Sequence[ModelTerm], network: str) -> int:
    """Which of `terms` another spelling means."""
    positions = {term.canonical: k for k, term in enumerate(terms)}
    wanted = parse_term(text, network).canonical
    if wanted not in positions:
        labels = [term.label for term in terms]
        raise InputError(f"{text} is not a term of the model.{did_you_mean(text, labels)}")
    return positions[wanted]


def missing_main_effects(terms: Sequence[ModelTerm], network: str) -> list[str]:
    """Warnings for the interactions whose main effects are not in the model."""
    # Beside Arc, Matching and Mismatching say the same.
    present = {term.canonical.replace("Mismatching(", "Matching(") for term in terms}
    warnings = []
    for term in terms:
        kinds = [TERM_KINDS[name] for name in term.kind.main_effects]
        effects = [
            ModelTerm("", kind, attributes=term.attributes if kind.attributes else ())
            for kind in kinds
            if network in kind.networks
        ]
        absent = [
            effect.canonical
            for effect in effects
            if effect.canonical.replace("Mismatching(", "Matching(") not in present
        ]
        if absent:
            warnings.append(
                f"{term.label} is in the model without {' and '.join(absent)}, so its estimate "
                "also takes up the main effect. Add what is missing unless you mean that."
            )
    return warnings


def _names_for(network: str) -> Mapping[str, TermKind]:
    return {name: kind for name, kind in _BY_NAME.items() if network in kind.networks}


def _attribute(text: str, kind: TermKind, inside: str) -> Attribute:
    if not inside:
        raise InputError(
            f"{text} needs a {kind.attributes[0]} node attribute, as in {kind.name}(column)."
        )
    column, equals, level = inside.partition("=")
    if equals and kind.attributes[0] == BINARY:
        return Attribute(_unquoted(column), BINARY, _unquoted(level))
    return Attribute(_unquoted(inside), kind.attributes[0])


def _unquoted(text: str) -> str:
    text = text.strip()
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"" else text


def _lambda(text: str, inside: str) -> float:
    try:
        lam = float(inside)
    except ValueError:
        lam = math.nan
    if not 1 < lam < math.inf:
        raise InputError(f"{text}: the number in brackets is λ, which must be greater than 1.")
    return lam
