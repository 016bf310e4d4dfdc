"""The table of terms. A new term is a new row in one of these modules."""

from ergm_kernels.terms import (
    attributes,
    closure,
    statnet,
    statnet_built,
    statnet_counts,
    structure,
    two_mode,
)
from ergm_kernels.terms.forms import TermKind

SECTIONS: dict[str, tuple[TermKind, ...]] = {
    "Density and degrees": structure.TERMS,
    "Triangles, paths and cycles": closure.TERMS,
    "Attributes": attributes.TERMS,
    "Two modes": two_mode.TERMS,
    "statnet's names": statnet.TERMS,
    "statnet's counts of partners and triads": statnet_counts.TERMS,
    "statnet's further terms of attributes": statnet_built.TERMS,
    "btergm's terms for a series": statnet_built.OVER_TIME,
}
TERM_KINDS: dict[str, TermKind] = {kind.name: kind for kinds in SECTIONS.values() for kind in kinds}
STATNET_KINDS = (
    *statnet.TERMS,
    *statnet_counts.TERMS,
    *statnet_built.TERMS,
    *statnet_built.OVER_TIME,
)
