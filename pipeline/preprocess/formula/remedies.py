"""What to change in a model whose simulated networks run away."""

from collections.abc import Sequence

import numpy as np

from ergm_kernels import model as kinds
from ergm_kernels.terms.forms import DECAY, LAMBDA, Degree, Filtered, Pairs, Row, Special, Ties
from pipeline.preprocess.formula.terms import ModelTerm
from pipeline.words import listing

_WEIGHTED = "weighted"
_COUNTS = np.array([2000.0, 4000.0])  # beyond any count that a term may name
_FOR_SPECIAL = {
    kinds.TRIADS: "gwesp",
    kinds.MIXED_TRIADS: "gwesp",
    kinds.WEIGHTED_TRIANGLES: "gwesp",
    kinds.CYCLES: "gwdsp",
    kinds.THREE_PATHS: "gwdsp",
}


def weighted_forms(terms: Sequence[ModelTerm], directed: bool, two_mode: bool) -> np.ndarray:
    """For each estimated term whose change statistic has no bound, a weighted term to use instead.

    Terms that are weighted already are marked so, and the others have an empty name.
    """

    def form(term: ModelTerm) -> str:
        if term.fixed is not None or term.is_curved or term.is_decay:
            return ""
        if term.kind.number in (LAMBDA, DECAY):
            return _WEIGHTED
        row = term.kind.rows_for(directed)[0]
        if isinstance(row, Filtered):
            return _form_of_row(row.row, term, directed, row.two_mode)
        return _form_of_row(row, term, directed, two_mode)

    return np.array(list(map(form, terms)))


def _form_of_row(row: Row, term: ModelTerm, directed: bool, two_mode: bool) -> str:
    if isinstance(row, Special):
        return _FOR_SPECIAL.get(row.kind, "")
    if isinstance(row, Degree) and np.diff(row.step(_COUNTS, term.number)).any():
        ends = ("b1", "b2") if two_mode else ("o", "i") if directed else ("", "")
        return f"gw{ends[row.at_receiver]}degree"
    if isinstance(row, Ties | Pairs) and row.step(_COUNTS, term.number).any():
        return "gwesp" if isinstance(row, Ties) else "gwdsp"
    return ""


def weighted_instead(labels: Sequence[str], forms: np.ndarray) -> str:
    """Words for replacing the terms that count without bound; none if the model has none."""
    plain: dict[str, list[str]] = {}
    for label, form in zip(labels, forms, strict=False):
        if form not in ("", _WEIGHTED):
            plain.setdefault(form, []).append(label)
    return listing(
        f"{form}(0.25, fixed=TRUE) in place of {listing(own)}" for form, own in plain.items()
    )


def remedy(labels: Sequence[str], forms: np.ndarray) -> str:
    """The change of terms most likely to make this model stable, as words that follow "try"."""
    if words := weighted_instead(labels, forms):
        return words
    if weighted := [label for label, form in zip(labels, forms, strict=False) if form]:
        return f"a smaller λ or decay (the number in the brackets) for {listing(weighted)}"
    return "fewer terms"
