"""The names that statnet gives its coefficients."""

import math
from collections.abc import Sequence
from dataclasses import replace

from ergm_kernels.terms.forms import (
    BINARY,
    COUNT,
    DECAY,
    EACH_DISTANCE,
    LAMBDA,
    NODES_BUT_FIRST,
    RANGE,
)
from ergm_kernels.triad_types import TYPES
from pipeline.preprocess.formula.model_term import ModelTerm

_SHORT = {"Isolates": "isolates", "nodemix": "mix", "absdiffcat": "absdiff"}


def with_statnet_names(terms: Sequence[ModelTerm], directed: bool) -> list[ModelTerm]:
    """Label a formula's terms as statnet does. The others keep their labels."""
    named: dict[str, ModelTerm] = {}
    for term in terms:
        label = statnet_name(term, directed)
        label = f"offset({label})" if term.is_offset else label
        while label in named:
            label += "'"
        named[label] = replace(term, label=label)
    return list(named.values())


def statnet_name(term: ModelTerm, directed: bool) -> str:
    return term.name or (_name(term, directed) if term.in_formula else term.label)


def _name(term: ModelTerm, directed: bool) -> str:
    kind, number = term.kind, term.number
    stem, variant = kind.stem, kind.variant
    if directed and stem.endswith("sp"):
        stem += f".{variant or 'OTP'}"
    if term.is_curved or term.is_decay:
        return stem + ".decay" * term.is_decay
    if kind.number == DECAY:
        return f"{stem.replace('degree', 'deg')}.fixed.{number:.15g}"
    if kind.number == LAMBDA:
        return f"{stem}.{number:.15g}"
    if kind.number == RANGE:
        upper = "+" if number[1] == math.inf else f"to{number[1]}"
        return f"{stem.removesuffix('range')}{number[0]}{upper}"
    if stem == "triadcensus":
        return f"{stem}.{list(TYPES)[number] if directed else number}"
    if kind.number == COUNT:
        return f"{stem.replace('mindegree', 'mindeg')}{number}"
    if kind.per_level == NODES_BUT_FIRST:
        return f"{stem}{term.attributes[0].level}"
    if stem == "edgecov":
        return f"{stem}.{term.attributes[0].level or term.attributes[0].column}"
    if term.cycle:
        return f"cycle{term.cycle}"
    levels = [
        str(a.level)
        for a in term.attributes
        if a.level is not None and (a.kind == BINARY or kind.per_level == EACH_DISTANCE)
    ]
    return ".".join([_SHORT.get(stem, stem), *(a.name for a in term.attributes[:1]), *levels])
