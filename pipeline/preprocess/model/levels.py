"""Terms on a whole category, such as `nodefactor(grade)`, become one term for each level."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from ergm_kernels.model import RECEIVER, SENDER
from ergm_kernels.terms.forms import BINARY, CELLS_BUT_FIRST, EACH_LEVEL, Dyad
from pipeline.config.model import MAX_TERMS
from pipeline.errors import InputError
from pipeline.preprocess.model.spelling import Attribute
from pipeline.preprocess.model.terms import ModelTerm, without_twins
from pipeline.preprocess.network import Network

if TYPE_CHECKING:
    from pipeline.preprocess.encode import Encoded


def expand_levels(
    terms: Sequence[ModelTerm], encoded: Mapping[Attribute, "Encoded"], network: Network
) -> tuple[list[ModelTerm], dict[Attribute, "Encoded"]]:
    """The model's final terms, and the attributes with the levels' indicators added."""
    expanded, indicators = [], dict(encoded)
    for term in terms:
        if not term.stands_for_levels:
            expanded.append(term)
            continue
        category, column = encoded[term.attributes[0]], term.attributes[0].column
        for codes in _level_codes(term, category.values, network):
            levels = tuple(Attribute(column, BINARY, category.levels[code]) for code in codes)
            for level, code in zip(levels, codes, strict=True):
                indicators[level] = replace(category, values=1.0 * (category.values == code))
            name = term.kind.name.partition(".")[0]
            label = f"{name}({', '.join(level.spelled for level in levels)})"
            expanded.append(replace(term, label=label, attributes=levels))
    return without_twins(expanded), indicators


def _level_codes(term: ModelTerm, values: np.ndarray, network: Network) -> list[tuple[int, ...]]:
    """In statnet's order. The first level or cell is left out as the base, as there."""
    split = network.n_first_mode
    first, second, either = (
        np.unique(part[~np.isnan(part)]).astype(int).tolist()
        for part in (values[: split or None], values[split:], values)
    )
    if term.kind.per_level == CELLS_BUT_FIRST:
        ordered = network.directed or split
        cells = ((a, b) for b in second for a in first if ordered or a <= b)
        codes: list[tuple[int, ...]] = list(islice(cells, 1, MAX_TERMS + 2))
    else:
        rows = term.kind.rows
        own = first if rows == (Dyad(SENDER),) else second if rows == (Dyad(RECEIVER),) else either
        codes = [(code,) for code in own[term.kind.per_level != EACH_LEVEL :]]
    if not codes:
        raise InputError(f"{term.label} needs an attribute with two levels or more.")
    if len(codes) > MAX_TERMS:
        raise InputError(
            f"{term.label} stands for more than the {MAX_TERMS} terms that a model may have. "
            "Merge levels, or name those you want, as in nodefactor(grade=7)."
        )
    return codes
