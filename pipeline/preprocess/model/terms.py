"""Terms as users write them: `AltInStars`, `AT-T(1.5)`, `Sender(sex=F)`, `gwesp(0.25)`."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from ergm_kernels.terms import TERM_KINDS, statnet
from ergm_kernels.terms.forms import (
    BINARY,
    BIPARTITE,
    CATEGORICAL,
    COUNT,
    COVARIATE,
    DIRECTED,
    UNDIRECTED,
    TermKind,
)
from pipeline.config.model import MAX_TERMS, ModelSettings
from pipeline.errors import InputError, did_you_mean
from pipeline.preprocess.model.spelling import (
    Attribute,
    attribute_of,
    numbers_of,
    split_arguments,
    unquoted,
)
from pipeline.words import counted, listing

_BY_NAME = {name: kind for kind in TERM_KINDS.values() for name in (kind.name, *kind.aliases)}
_BY_FOLDED_NAME = {name.casefold(): kind for name, kind in _BY_NAME.items()}
_STATNET_NAMES = {kind.name for kind in statnet.TERMS}
_KEYWORD = re.compile(r"(attr|decay|d|k|fixed|cutoff|type|diff|same)\s*=(.*)", re.DOTALL)
_TRUTH = {"t": True, "true": True, "f": False, "false": False}


@dataclass(frozen=True)
class ModelTerm:
    label: str  # as typed
    kind: TermKind = field(repr=False)
    number: float = 0.0  # λ, or whichever number the kind takes
    attributes: tuple[Attribute, ...] = ()
    fixed: float | None = None
    listed: bool = True  # in model.terms, and not in model.fixed alone

    @property
    def canonical(self) -> str:
        """The same for every spelling of one term."""
        arguments = [a._replace(column=a.column.casefold()).spelled for a in self.attributes]
        arguments += [repr(self.number)] * bool(self.kind.number)
        return f"{self.kind.name}({', '.join(arguments)})" if arguments else self.kind.name

    @property
    def stands_for_levels(self) -> bool:
        """Whether it becomes several terms once the attribute's levels are known."""
        return bool(self.kind.per_level) and self.attributes[0].kind == CATEGORICAL


def network_kind(directed: bool, bipartite: bool) -> str:
    return BIPARTITE if bipartite else DIRECTED if directed else UNDIRECTED


def usage(kind: TermKind) -> str:
    name, _, variant = kind.name.partition(".")
    arguments = [CATEGORICAL] if kind.per_level else list(kind.attributes)
    arguments += filter(None, [kind.number])
    if variant == "same":
        arguments = [f"same={arguments[0]}"]
    elif variant:
        arguments.append("diff=TRUE" if variant == "diff" else f"type={variant}")
    return f"{name}({', '.join(arguments)})" if arguments else name


def parse_model(settings: ModelSettings, network: str) -> list[ModelTerm]:
    """The model's terms, for a network of the given kind. Fixed terms not listed come last."""
    if not settings.terms:
        raise InputError('model.terms is missing or empty. Try terms = ["Arc", "Reciprocity"].')
    terms = [term for text in settings.terms for term in parse_terms(text, network)]
    for text, value in settings.fixed.items():
        terms += [replace(term, fixed=value, listed=False) for term in parse_terms(text, network)]
    return without_twins(terms)


def settings_of(terms: Sequence[ModelTerm]) -> ModelSettings:
    """A section that reads as these very terms, without the data."""
    fixed = {term.label: term.fixed for term in terms if term.fixed is not None}
    return ModelSettings(terms=[term.label for term in terms], fixed=fixed)


def without_twins(terms: Iterable[ModelTerm]) -> list[ModelTerm]:
    """A key of model.fixed gives its value to the listed term that it means."""
    kept: dict[str, ModelTerm] = {}
    for term in terms:
        twin = kept.get(term.canonical)
        if twin and term.listed:
            raise InputError(
                f"model.terms holds one term twice, as {twin.label} and {term.label}. Remove one."
            )
        kept[term.canonical] = replace(twin, fixed=term.fixed) if twin else term
    if len(kept) > MAX_TERMS:
        raise InputError(f"The model has {len(kept):,} terms; the limit is {MAX_TERMS}.")
    return list(kept.values())


def parse_terms(text: str, network: str) -> list[ModelTerm]:
    """One term; or several, for a range of counts such as `degree(0:2)`."""
    match = re.fullmatch(r"\s*([\w.-]+)\s*(?:\((.*)\))?\s*", text, re.DOTALL)
    if not match:
        raise InputError(
            f"Cannot read the term {text!r}. Write each term in its own quotes, "
            'as in "Arc", "AltInStars(2)", "Matching(region)".'
        )
    kind, inside = _kind_named(match[1], network), (match[2] or "").strip()
    arguments = split_arguments(inside)
    if kind.name in _STATNET_NAMES:
        kind, arguments = _without_keywords(text, kind, arguments)
    elif len(kind.attributes) == 1 and not kind.number and inside:
        arguments = [inside]  # a column's name may hold commas
    _check_network(kind, network)
    n_attributes = len(kind.attributes)
    if kind.per_level and len(arguments) == 1 and attribute_of(arguments[0], BINARY).level is None:
        return [ModelTerm(text, kind, attributes=(attribute_of(arguments[0], CATEGORICAL),))]
    if not n_attributes <= len(arguments) <= n_attributes + bool(kind.number) or not all(arguments):
        raise InputError(_wrong_arguments(text, kind))
    attributes = tuple(map(attribute_of, arguments, kind.attributes))
    if not kind.number:
        return [ModelTerm(text, kind, attributes=attributes)]
    numbers = numbers_of(text, next(iter(arguments[n_attributes:]), None), kind.number)
    several = kind.number == COUNT and len(numbers) > 1
    return [
        ModelTerm(f"{match[1]}({number})" if several else text, kind, number, attributes)
        for number in numbers
    ]


def position_of(text: str, terms: Sequence[ModelTerm], network: str) -> int:
    """Which of `terms` another spelling means."""
    positions = {term.canonical: k for k, term in enumerate(terms)}
    wanted, *others = parse_terms(text, network)
    if others or wanted.canonical not in positions:
        labels = [term.label for term in terms]
        raise InputError(f"{text} is not a term of the model.{did_you_mean(text, labels)}")
    return positions[wanted.canonical]


def missing_main_effects(terms: Sequence[ModelTerm], network: str) -> list[str]:
    """Warnings for the interactions whose main effects are not in the model."""

    def effect_of(term: ModelTerm) -> object:
        # Beside Arc, Matching and Mismatching say the same.
        kind = TERM_KINDS["Matching"] if term.kind.name == "Mismatching" else term.kind
        return kind.rows, [str(attribute).casefold() for attribute in term.attributes]

    present, warnings = list(map(effect_of, terms)), []
    for term in terms:
        effects = [
            ModelTerm("", kind, attributes=attributes)
            for kind in map(TERM_KINDS.__getitem__, term.kind.main_effects)
            if network in kind.networks
            for attributes in ([(a,) for a in term.attributes] if kind.attributes else [()])
        ]
        if absent := [effect.canonical for effect in effects if effect_of(effect) not in present]:
            warnings.append(
                f"{term.label} is in the model without {' and '.join(absent)}, so its estimate "
                "also takes up the main effect. Add what is missing unless you mean that."
            )
    return warnings


def _names_for(network: str) -> Mapping[str, TermKind]:
    return {name: kind for name, kind in _BY_NAME.items() if network in kind.networks}


def _kind_named(name: str, network: str) -> TermKind:
    if kind := _BY_FOLDED_NAME.get(name.casefold()):
        return kind
    raise InputError(
        f"Unknown term {name!r}.{did_you_mean(name, _names_for(network))} "
        "The command `terms` lists them all."
    )


def _check_network(kind: TermKind, network: str) -> None:
    if network in kind.networks:
        return
    like = [
        other.name
        for other in TERM_KINDS.values()
        if kind.family and other.family == kind.family and network in other.networks
    ]
    alike = [name for name in like if (name in _STATNET_NAMES) == (kind.name in _STATNET_NAMES)]
    advice = f"Use {' or '.join(alike or like)}." if like else "It has no counterpart there."
    raise InputError(
        f"{kind.name} is for {' or '.join(kind.networks)} networks, and this one is {network}. "
        + advice
    )


def _without_keywords(
    text: str, kind: TermKind, arguments: list[str]
) -> tuple[TermKind, list[str]]:
    """The variant that statnet's keywords choose, and the other arguments."""
    variant, rest = "", []
    for place, argument in enumerate(arguments):
        keyword = _KEYWORD.fullmatch(argument)
        key, value = (keyword[1], keyword[2].strip()) if keyword else ("", argument)
        # In first place, type=A is a level of a column called "type".
        if key and key != "attr" and kind.attributes and (place == 0 or kind.name == "nodemix"):
            key, value = "", argument
        truth = _TRUTH.get(value.casefold())
        if key == "fixed" and not truth:
            raise InputError(
                f"{text}: the decay is always fixed here; curved terms are not fitted."
            )
        if key == "type":
            variant = "" if unquoted(value).upper() == "OTP" else unquoted(value).upper()
        elif key == "same" or (key == "diff" and truth is not False):
            variant = key
        if key not in ("fixed", "cutoff", "type", "diff"):
            rest.append(value.removeprefix("~"))
    if kind.name == "nodematch" and rest and attribute_of(rest[0], BINARY).level is not None:
        variant = "diff"
    name = f"{kind.name.partition('.')[0]}.{variant}" if variant else kind.name
    if name not in TERM_KINDS:
        forms = [usage(k) for k in statnet.TERMS if k.name.partition(".")[0] == kind.name]
        raise InputError(f"{text} is not supported; the forms are {listing(forms)}.")
    return TERM_KINDS[name], rest


def _wrong_arguments(text: str, kind: TermKind) -> str:
    if not kind.attributes and not kind.number:
        return f"{text}: {kind.name} takes nothing in brackets."
    if kind.attributes == (COVARIATE,):
        return f"{text} needs the name of one of network.covariates, as in edgecov(distance)."
    if len(kind.attributes) == 1 and "(" not in text and not kind.number:
        needs = CATEGORICAL if kind.per_level else kind.attributes[0]
        return f"{text} needs a {needs} node attribute, as in {kind.name}(column)."
    columns = f", with {counted(len(kind.attributes), 'column')} of the node table"
    plain = not kind.attributes or kind.per_level
    return f"{text}: write it as {usage(kind)}{'' if plain else columns}."
