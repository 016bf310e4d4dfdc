"""Products of terms, as in `nodecov("age"):nodematch("sex")`. Each tie adds their product."""

from collections.abc import Iterator, Sequence

import numpy as np

from ergm_kernels import model as ops
from ergm_kernels.terms.forms import ANY_NETWORK, COVARIATE, Dyad, TermKind, product, shifted
from pipeline.errors import InputError
from pipeline.preprocess.formula.model_term import ModelTerm
from pipeline.preprocess.formula.vocabulary.building import Given, Part
from pipeline.preprocess.formula.vocabulary.categories import Column
from pipeline.preprocess.formula.vocabulary.pairs import covariate_column

PRODUCT = TermKind("product", "", "", (), networks=ANY_NETWORK)
_MOST_ROWS = 64


def declared_product(text: str, left: list[ModelTerm], right: list[ModelTerm]) -> ModelTerm:
    for term in (*left, *right):
        if term.is_offset or term.within or term.operator:
            raise InputError(f"{text}: put the whole product within the operator or offset().")
        single_tie_rows(text, term)
    return ModelTerm(
        text,
        PRODUCT,
        attributes=tuple(attribute for term in (*left, *right) for attribute in term.attributes),
        stands_for_levels=True,
        selection=tuple(("of", " + ".join(t.canonical for t in side)) for side in (left, right)),
        in_formula=True,
        factors=(tuple(left), tuple(right)),
    )


def products(given: Given, left: Sequence[ModelTerm], right: Sequence[ModelTerm]) -> Iterator[Part]:
    """Multiply terms that are final and named. The left one changes fastest, as in statnet."""
    for pair in ((a, b) for b in right for a in left):
        columns = [
            Column(attribute, given.encoded[attribute], term.modes_read(place))
            for term in pair
            for place, attribute in enumerate(term.attributes)
        ]
        first = single_tie_rows(given.text, pair[0])
        second = single_tie_rows(given.text, pair[1], len(pair[0].attributes))
        if len(first) * len(second) > _MOST_ROWS:
            raise given.fault("the product has too many factors")
        part = Part(
            ":".join(term.label for term in pair),
            [product(a, b) for a in first for b in second],
            columns,
            nonnegative=all(term.kind.nonnegative for term in pair),
            digest=":".join(term.canonical for term in pair),
        )
        has_covariate = any(
            one.op == ops.COVARIATE for row in (*first, *second) for one in (row, *row.factors)
        )
        yield _with_one_covariate(given, part) if has_covariate else part


def single_tie_rows(text: str, term: ModelTerm, shift: int = 0) -> list[Dyad]:
    """A term's rows, for a product in which its attributes come after `shift` others."""
    if not all(isinstance(row, Dyad) and not row.mutual_only for row in term.kind.rows):
        raise InputError(
            f"{text}: as in statnet, a product or a filter takes only terms of single ties, and "
            f"{term.label} depends on other ties. To count a pattern within groups, write as in "
            'F(~mutual, ~nodematch("group")).'
        )
    rows = (row for row in term.kind.rows if isinstance(row, Dyad))
    return [shifted(row, shift, len(term.attributes)) for row in rows]


def _with_one_covariate(given: Given, part: Part) -> Part:
    """Work out the rows that read a covariate, so that their pairs are known as any covariate's."""
    rows = [row for row in part.rows if isinstance(row, Dyad)]
    listed = [row for row in rows if any(one.op == ops.COVARIATE for one in row.factors)]
    covariates = [c.attribute for c in part.columns if c.attribute.kind == COVARIATE]
    pairs = np.unique(np.concatenate([given.encoded[c].pairs for c in covariates]), axis=0)
    values = given.values_on(part._replace(rows=listed), pairs)
    rest = [row for row in rows if row not in listed]
    return part._replace(
        rows=[Dyad(ops.COVARIATE, reads=(len(part.columns),)), *rest],
        columns=[*part.columns, covariate_column(given, part.digest, pairs, values)],
        nonnegative=part.nonnegative if rest else bool((values >= 0).all()),
    )
