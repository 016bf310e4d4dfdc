"""Terms for density, reciprocity and degrees."""

import numpy as np

from ergm_kernels.model import IF_OTHER_ZERO, ONE
from ergm_kernels.terms.forms import (
    ANY_NETWORK,
    BIPARTITE,
    UNDIRECTED,
    Degree,
    Dyad,
    TermKind,
    alternating_star,
)


def _leaves_zero(d: np.ndarray, lam: float) -> np.ndarray:
    return -1.0 * (d == 0)


TERMS = (
    TermKind(
        "Arc",
        "Baseline tendency to form arcs: the intercept.",
        "Σ x_ij",
        (Dyad(ONE),),
        statnet="edges",
    ),
    TermKind(
        "Edge",
        "Baseline tendency to form ties: the intercept.",
        "Σ_{i<j} x_ij",
        (Dyad(ONE),),
        statnet="edges",
        networks=(UNDIRECTED, BIPARTITE),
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
        (Degree(_leaves_zero, False, IF_OTHER_ZERO), Degree(_leaves_zero, True, IF_OTHER_ZERO)),
        statnet="isolates",
        networks=ANY_NETWORK,
        per_node_when_empty=1.0,
    ),
    TermKind(
        "AltInStars",
        "Popularity spread: arcs go to nodes that already receive some.",
        "Σ h(in_i)",
        (Degree(alternating_star, at_receiver=True),),
        statnet="λ (edges − gwidegree)",
        has_lambda=True,
        aliases=("AinS",),
    ),
    TermKind(
        "AltOutStars",
        "Activity spread: arcs come from nodes that already send some.",
        "Σ h(out_i)",
        (Degree(alternating_star, at_receiver=False),),
        statnet="λ (edges − gwodegree)",
        has_lambda=True,
        aliases=("AoutS",),
    ),
    TermKind(
        "AltStars",
        "Degree spread: ties go to nodes that already have some.",
        "Σ h(d_i)",
        (Degree(alternating_star, False), Degree(alternating_star, True)),
        statnet="λ (2 edges − gwdegree)",
        networks=(UNDIRECTED,),
        has_lambda=True,
    ),
)
