"""The table of terms. A new term is a new row in one of these modules."""

from ergm_kernels.terms import attributes, closure, structure
from ergm_kernels.terms.forms import TermKind

TERM_KINDS: dict[str, TermKind] = {
    kind.name: kind for kind in (*structure.TERMS, *closure.TERMS, *attributes.TERMS)
}
