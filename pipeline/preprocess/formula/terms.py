"""Terms as users write them: `AltInStars`, `AT-T(1.5)`, `Sender(sex=F)`, or statnet's formulas."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

from ergm_kernels.terms import STATNET_KINDS, TERM_KINDS
from ergm_kernels.terms.forms import (
    BINARY,
    BIPARTITE,
    CATEGORICAL,
    CONTINUOUS,
    COVARIATE,
    DECAY,
    DIRECTED,
    EACH_DISTANCE,
    NODES_BUT_FIRST,
    UNDIRECTED,
    TermKind,
)
from ergm_kernels.triad_types import TYPES
from pipeline.config import formula
from pipeline.config.arithmetic import vector_of
from pipeline.config.expressions import ExpressionError, substituted
from pipeline.config.formula import MAX_TERMS, is_formula, keyword_of, nodes_of, terms_in
from pipeline.config.model import ModelSettings
from pipeline.config.own_terms import as_in_r
from pipeline.errors import InputError, did_you_mean, for_each
from pipeline.preprocess.formula.columns import columns_of
from pipeline.preprocess.formula.model_term import ModelTerm as ModelTerm
from pipeline.preprocess.formula.model_term import check_count, without_twins
from pipeline.preprocess.formula.operators import OPERATORS
from pipeline.preprocess.formula.products import declared_product
from pipeline.preprocess.formula.selection import chosen
from pipeline.preprocess.formula.spelling import Attribute, attribute_of, numbers_of, usage
from pipeline.preprocess.formula.statnet_calls import NEAREST, Call, read_call, with_statnets_decay
from pipeline.preprocess.formula.vocabulary.builders import Order
from pipeline.preprocess.formula.vocabulary.own import own_order
from pipeline.words import counted

_BY_NAME = {name: kind for kind in TERM_KINDS.values() for name in (kind.name, *kind.aliases)}
_BY_FOLDED_NAME = {name.casefold(): kind for name, kind in reversed(_BY_NAME.items())}
STATNET_NAMES = {kind.name for kind in STATNET_KINDS}
_DEEPEST, _LONGEST_CYCLE = 10, 12
_DEFAULTS = ModelSettings()
_SHORT_CYCLES = {(2, DIRECTED): "mutual", (3, DIRECTED): "ctriple", (3, UNDIRECTED): "triangle"}


def network_kind(directed: bool, bipartite: bool) -> str:
    return BIPARTITE if bipartite else DIRECTED if directed else UNDIRECTED


def parse_model(
    settings: ModelSettings,
    network: str,
    checked: Callable[[ModelTerm], list[ModelTerm]] = lambda term: [term],
) -> list[ModelTerm]:
    """The model's terms, for a network of the given kind. Fixed terms not listed come last.

    What `checked` finds in a term is reported together with the other terms' faults.
    """
    if not settings.terms:
        raise InputError('model.terms is missing or empty. Try terms = ["Arc", "Reciprocity"].')
    is_one = isinstance(settings.terms, str)
    counts: list[int] = []
    variables = {name: as_in_r(value) for name, value in settings.variables.items()}
    if taken := [
        n for n in settings.own_terms if n.casefold() in _BY_FOLDED_NAME or n in OPERATORS
    ]:
        raise InputError(f"model.own_terms: there is a term {taken[0]} already. Rename yours.")

    def of_item(item: str) -> list[ModelTerm]:
        in_formula = is_one or is_formula(item)
        return for_each(partial(of_text, in_formula), terms_in(item) if in_formula else [item])

    def of_text(in_formula: bool, text: str) -> list[ModelTerm]:
        if sum(counts) > MAX_TERMS:
            return []
        (text,) = terms_in(substituted(text, variables)) if variables else [text]
        found = parse_terms(text, network, in_formula, settings)
        counts.append(len(found))
        return for_each(checked, found)

    terms = for_each(
        of_item, [settings.terms] if isinstance(settings.terms, str) else settings.terms
    )
    check_count(len(terms))
    curved = {replace(term, is_curved=False).canonical for term in terms if term.is_curved}
    check_count(len(settings.fixed))
    for text, value in settings.fixed.items():
        named = for_each(checked, parse_terms(text, network, False, settings))
        terms += [replace(term, fixed=value, listed=False) for term in named]
        if terms[-1].canonical in curved:
            raise InputError(f"{text} is in model.fixed, so write it with fixed=TRUE in the terms.")
    return without_twins(terms)


def parse_terms(
    text: str,
    network: str,
    in_formula: bool = False,
    settings: ModelSettings = _DEFAULTS,
    depth: int = 0,
) -> list[ModelTerm]:
    """One term; or several, for counts such as `degree(0:2)`, or for a decay that is estimated."""
    if depth > _DEEPEST:
        raise InputError(f"The formula has more than {_DEEPEST} operators within each other.")

    def within(formula: str, network: str | None = None, outer: str = network) -> list[ModelTerm]:
        context = network or outer, in_formula or is_formula(formula), settings, depth + 1
        return for_each(lambda part: parse_terms(part, *context), terms_in(formula))

    def of_node(node: formula.Node, in_formula: bool) -> list[ModelTerm]:
        if isinstance(node, formula.Product):
            sides = for_each(lambda side: [of_nodes(side, True)], (node.left, node.right))
            return [declared_product(node.text, *sides)]
        if node.name in OPERATORS:
            return OPERATORS[node.name](node, within, network)
        if node.name in settings.own_terms:
            kind, order = own_order(node, settings.own_terms[node.name])
            _check_network(kind, network)
            return [replace(_to_be_built(node.text, kind, order), in_formula=in_formula)]
        return _plain_terms(node, network, in_formula, settings)

    def of_nodes(nodes: list[formula.Node], in_formula: bool) -> list[ModelTerm]:
        terms = for_each(lambda node: of_node(node, in_formula), nodes)
        check_count(len(terms))
        return terms

    return of_nodes(nodes_of(text), in_formula)


def _plain_terms(
    node: formula.Call, network: str, in_formula: bool, settings: ModelSettings
) -> list[ModelTerm]:
    (text, name, inside), arguments, fixed_decay = node, node.arguments, settings.fixed_decay
    kind = _kind_named(name, arguments, network, in_formula, settings.own_terms)
    if name == "Sum" and re.match(r"(\w+\s*=\s*)?list\(|.*~.*,", inside):
        raise InputError(f"{text}: statnet's operator Sum is not supported. Give the terms apart.")
    if kind.name in STATNET_NAMES:
        call = read_call(text, kind, arguments)
    else:  # a column's name may hold commas
        is_column = len(kind.attributes) == 1 and not kind.number and inside
        call = Call(kind, [inside] if is_column else arguments, (), None)
    _check_network(call.kind, network)
    in_formula &= kind.name in STATNET_NAMES or name == "isolates"
    in_formula |= call.order is not None
    says_fixed = call.fixed is not None or fixed_decay
    if in_formula and not fixed_decay:
        call = with_statnets_decay(text, call)
    return [
        replace(term, in_formula=in_formula, says_fixed=says_fixed)
        for term in _terms_of_call(text, name, call, network)
    ]


def _terms_of_call(text: str, name: str, call: Call, network: str) -> list[ModelTerm]:
    kind, arguments, selection, fixed, order = call
    if order:
        return [_to_be_built(text, kind, order)]
    if kind.name.endswith("cov") and kind.attributes == (CONTINUOUS,) and len(arguments) == 1:
        columns = [(Attribute(column, CONTINUOUS),) for column in columns_of(arguments[0])]
        labels = [text] if len(columns) == 1 else [f"{name}({one.spelled})" for (one,) in columns]
        return [ModelTerm(a, kind, attributes=b) for a, b in zip(labels, columns, strict=True)]
    n_attributes = len(kind.attributes)
    whole = ModelTerm(text, kind, stands_for_levels=True, selection=selection)
    if kind.per_level == NODES_BUT_FIRST:
        return [whole]
    if kind.name == "triadcensus":
        return _types_of_triad(text, call, network == DIRECTED)
    is_whole = len(arguments) == 1 and attribute_of(arguments[0], BINARY).level is None
    if (kind.per_level or selection) and is_whole and arguments[0]:
        attribute = CONTINUOUS if kind.per_level == EACH_DISTANCE else CATEGORICAL
        return [replace(whole, attributes=(attribute_of(arguments[0], attribute),))]
    if not n_attributes <= len(arguments) <= n_attributes + bool(kind.number) or not all(arguments):
        raise InputError(_wrong_arguments(text, kind))
    attributes = tuple(map(attribute_of, arguments, kind.attributes))
    if not kind.number:
        return [ModelTerm(text, kind, attributes=attributes)]
    numbers = numbers_of(text, next(iter(arguments[n_attributes:]), None), kind.number)
    variant = f", type={kind.variant}" * bool(kind.variant)
    terms = [
        ModelTerm(f"{name}({str(number).strip('()')}{variant})", kind, number, attributes)
        for number in numbers
    ]
    terms = terms if len(terms) > 1 else [replace(terms[0], label=text)]
    if fixed is False:
        decay = replace(terms[0], label=f"{text}.decay", is_decay=True)
        return [replace(terms[0], is_curved=True), decay]
    return [_as_cycle(term, network) for term in terms] if kind.name == "cycle" else terms


def _to_be_built(text: str, kind: TermKind, order: Order) -> ModelTerm:
    options = tuple(
        (key, "".join(value.split()))
        for key, value in order.arguments.items()
        if key not in order.attributes
    )
    attributes = tuple(order.attributes.values())
    return ModelTerm(
        text, kind, 0.0, attributes, stands_for_levels=True, selection=options, order=order
    )


def _types_of_triad(text: str, call: Call, directed: bool) -> list[ModelTerm]:
    """Unlike other levels, the types of triad are numbered from 0."""
    names, value = list(TYPES) if directed else list("0123"), dict(call.selection).get("levels")
    places = list(range(1, len(names)))
    if value is not None:
        with suppress(ExpressionError):  # which `chosen` reports
            items = vector_of(value).items
            if all(
                isinstance(item, float) for item in items
            ):  # statnet adds 1 to negative ones too
                value = f"c({', '.join(str(float(item) + 1) for item in items)})"
        places = chosen(text, "levels", value, names)
    if not places:
        raise InputError(f"{text} chooses no type of triad. They are numbered from 0.")
    return [ModelTerm(f"triadcensus({k})", call.kind, k) for k in places]


def _as_cycle(term: ModelTerm, network: str) -> ModelTerm:
    shortest = min((k for k, kind in _SHORT_CYCLES if kind == network), default=4)
    if not shortest <= term.number <= _LONGEST_CYCLE:
        raise InputError(
            f"{term.label} is not supported. On a {network} network, the lengths are from "
            f"{shortest} to {_LONGEST_CYCLE}."
        )
    if term.number > 4:  # only four-cycles follow from the shared partners
        return replace(term, kind=replace(term.kind, undirected_rows=()))
    if term.number == 4:
        return term
    return ModelTerm(term.label, TERM_KINDS[_SHORT_CYCLES[term.number, network]], cycle=term.number)


def unsaid_decays(terms: Sequence[ModelTerm]) -> list[str]:
    """Notes on the terms that do not say whether their decay is fixed."""
    return [
        f"The decay of {term.label} is estimated, as in statnet. To fix it, write "
        f"{term.kind.stem}({term.number:.4g}, fixed=TRUE)."
        if term.is_curved
        else f"The decay of {term.label} is fixed, as in any list of terms. To estimate it, as a "
        "formula would, add fixed=FALSE."
        for term in terms
        if term.kind.number == DECAY and not (term.says_fixed or term.is_decay)
    ]


def position_of(text: str, terms: Sequence[ModelTerm], network: str) -> int:
    """Which of `terms` another spelling means."""
    if text in (labels := [term.label for term in terms]):
        return labels.index(text)
    positions = {term.canonical: k for k, term in enumerate(terms)}
    wanted, *others = parse_terms(text, network)
    if others or wanted.canonical not in positions:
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


def _kind_named(
    name: str, arguments: list[str], network: str, in_formula: bool, own: Iterable[str]
) -> TermKind:
    by_node = not arguments or keyword_of(arguments[0])[0] in ("nodes", "base")
    by_node = by_node or (in_formula and arguments[0].isdigit())
    if name in ("sender", "receiver") and by_node:  # with an attribute, they are EstimNetDirected's
        return TERM_KINDS[f"{name}.nodes"]
    kind = _BY_FOLDED_NAME.get(name.casefold())
    if name == "diff" and (in_formula or len(arguments) > 1):  # else it is EstimNetDirected's Diff
        return TERM_KINDS[name]
    if name in NEAREST and (in_formula or not kind):
        raise InputError(f"statnet's term {name} is not supported. Use {NEAREST[name]}.")
    if kind:
        return kind
    raise InputError(
        f"Unknown term {name!r}.{did_you_mean(name, [*_names_for(network), *own])} "
        "The command `terms` lists them all, and model.own_terms adds your own."
    )


def _check_network(kind: TermKind, network: str) -> None:
    if network in kind.networks:
        return
    like = [
        other.name
        for other in TERM_KINDS.values()
        if kind.family and other.family == kind.family and network in other.networks
    ]
    alike = [name for name in like if (name in STATNET_NAMES) == (kind.name in STATNET_NAMES)]
    advice = f"Use {' or '.join(alike or like)}." if like else "It has no counterpart there."
    if kind.name == "threetrail":
        advice = "Its directed form is not supported. The nearest is gwdsp."
    raise InputError(
        f"{kind.name} is for {' or '.join(kind.networks)} networks, and this one is {network}. "
        + advice
    )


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
