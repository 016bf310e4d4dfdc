"""Terms for density, reciprocity and degrees."""

from ergm_kernels.graph import BOTH
from ergm_kernels.model import IF_OTHER_POSITIVE, IF_OTHER_ZERO, LONE_TIES, LOOP_TIES, ONE, SELF
from ergm_kernels.terms.forms import (
    ANY_NETWORK,
    LAMBDA,
    NO_DIRECTION,
    UNDIRECTED,
    Degree,
    Dyad,
    Special,
    TermKind,
    alternating_star,
    at_both_ends,
    leaves_zero,
    stars_of,
)


def _only_one_way(receiving: bool) -> tuple[Degree, Degree]:
    """A node counts from its first arc in that direction until its first in the other."""
    return (
        Degree(lambda d, lam: -leaves_zero(d, lam), receiving, IF_OTHER_ZERO),
        Degree(leaves_zero, not receiving, IF_OTHER_POSITIVE),
    )


TERMS = (
    TermKind(
        "Arc",
        "Baseline tendency to form arcs: the intercept.",
        "Σ x_ij",
        (Dyad(ONE),),
        statnet="edges",
        family="density",
    ),
    TermKind(
        "Edge",
        "Baseline tendency to form ties: the intercept.",
        "Σ_{i<j} x_ij",
        (Dyad(ONE),),
        statnet="edges",
        networks=NO_DIRECTION,
        family="density",
    ),
    TermKind(
        "Reciprocity",
        "Arcs are returned.",
        "Σ_{i<j} x_ij x_ji",
        (Dyad(ONE, mutual_only=True),),
        statnet="mutual",
    ),
    TermKind(
        "Isolates",
        "Nodes have no tie at all.",
        "Σ [in_i = out_i = 0]",
        at_both_ends(leaves_zero, IF_OTHER_ZERO),
        statnet="isolates",
        networks=ANY_NETWORK,
        counts_isolates=BOTH,
        family="isolates",
    ),
    TermKind(
        "AltInStars",
        "Popularity spread: arcs go to nodes that already receive some.",
        "Σ h(in_i)",
        (Degree(alternating_star, at_receiver=True),),
        statnet="λ (edges − gwidegree)",
        number=LAMBDA,
        aliases=("AinS",),
        family="alternating stars",
    ),
    TermKind(
        "AltOutStars",
        "Activity spread: arcs come from nodes that already send some.",
        "Σ h(out_i)",
        (Degree(alternating_star, at_receiver=False),),
        statnet="λ (edges − gwodegree)",
        number=LAMBDA,
        aliases=("AoutS",),
        family="alternating stars",
    ),
    TermKind(
        "AltStars",
        "Degree spread: ties go to nodes that already have some.",
        "Σ h(d_i)",
        at_both_ends(alternating_star),
        statnet="λ (2 edges − gwdegree)",
        networks=(UNDIRECTED,),
        number=LAMBDA,
        family="alternating stars",
    ),
    TermKind(
        "Sink",
        "Nodes receive arcs but send none.",
        "Σ [in_i > 0 = out_i]",
        _only_one_way(receiving=True),
        statnet="odegree(0) − isolates",
        family="isolates",
    ),
    TermKind(
        "Source",
        "Nodes send arcs but receive none.",
        "Σ [out_i > 0 = in_i]",
        _only_one_way(receiving=False),
        statnet="idegree(0) − isolates",
        family="isolates",
    ),
    TermKind(
        "InTwoStars",
        "In-degrees are spread out.",
        "Σ C(in_i, 2)",
        (Degree(stars_of(2), at_receiver=True),),
        statnet="istar(2)",
        family="two-stars",
    ),
    TermKind(
        "OutTwoStars",
        "Out-degrees are spread out.",
        "Σ C(out_i, 2)",
        (Degree(stars_of(2), at_receiver=False),),
        statnet="ostar(2)",
        family="two-stars",
    ),
    TermKind(
        "TwoStars",
        "Degrees are spread out.",
        "Σ C(d_i, 2)",
        at_both_ends(stars_of(2)),
        statnet="kstar(2)",
        networks=(UNDIRECTED,),
        family="two-stars",
    ),
    TermKind(
        "IsolateEdges",
        "Ties stand alone: neither end has another.",
        "Σ_{i<j} x_ij [d_i = d_j = 1]",
        (Special(LONE_TIES),),
        statnet="isolatededges",
        networks=NO_DIRECTION,
    ),
    TermKind("Loop", "Nodes are tied to themselves.", "Σ x_ii", (Dyad(SELF),), needs_loops=True),
    TermKind(
        "LoopInteraction",
        "Arcs join nodes that both have a loop.",
        "Σ_{i≠j} x_ij x_ii x_jj",
        (Special(LOOP_TIES),),
        main_effects=("Loop",),
        needs_loops=True,
    ),
)
