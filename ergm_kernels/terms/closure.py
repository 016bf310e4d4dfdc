"""Terms for triangles, paths and cycles: mostly functions of shared partners."""

from ergm_kernels.model import CYCLE_POWER, THREE_PATHS
from ergm_kernels.terms.forms import (
    ANY_NETWORK,
    DIRECTED,
    LAMBDA,
    NO_DIRECTION,
    UNDIRECTED,
    Pairs,
    Row,
    Special,
    TermKind,
    Ties,
    alternating,
    constant,
    stars_of,
)


def _alternating(
    name: str,
    meaning: str,
    formula: str,
    row: Row,
    statnet: str,
    aliases: tuple[str, ...] = (),
    networks: tuple[str, ...] = (DIRECTED,),
) -> TermKind:
    family = "closure" if isinstance(row, Ties) else "two-paths"
    return TermKind(
        name, meaning, formula, (row,), statnet, networks, (), LAMBDA, aliases, family=family
    )


TERMS = (
    _alternating(
        "AltKTrianglesT",
        "Path closure: i→k→j goes with i→j.",
        "Σ x_ij f(P_ij)",
        Ties(alternating, "T"),
        "gwesp, type OTP",
        ("AT-T", "AKT-T"),
    ),
    _alternating(
        "AltKTrianglesC",
        "Cyclic closure: j→k→i goes with i→j.",
        "Σ x_ij f(P_ji)",
        Ties(alternating, "C"),
        "gwesp, type ITP",
        ("AT-C", "AKT-C"),
    ),
    _alternating(
        "AltKTrianglesD",
        "Popularity closure: nodes chosen by the same others are tied.",
        "Σ x_ij f(S_ij)",
        Ties(alternating, "D"),
        "gwesp, type ISP",
        ("AT-D", "AKT-D"),
    ),
    _alternating(
        "AltKTrianglesU",
        "Activity closure: nodes that choose the same others are tied.",
        "Σ x_ij f(T_ij)",
        Ties(alternating, "U"),
        "gwesp, type OSP",
        ("AT-U", "AKT-U"),
    ),
    _alternating(
        "AltTwoPathsT",
        "Two-paths i→k→j, closed or not: those who receive also send.",
        "Σ_{i≠j} f(P_ij)",
        Pairs(alternating, paths=1),
        "gwdsp, type OTP",
        ("A2P-T",),
    ),
    _alternating(
        "AltTwoPathsD",
        "Shared popularity: pairs are chosen by the same others.",
        "Σ_{i<j} f(S_ij)",
        Pairs(alternating, senders=1),
        "gwdsp, type ISP, halved",
        ("A2P-D",),
    ),
    _alternating(
        "AltTwoPathsU",
        "Shared activity: pairs choose the same others.",
        "Σ_{i<j} f(T_ij)",
        Pairs(alternating, receivers=1),
        "gwdsp, type OSP, halved",
        ("A2P-U",),
    ),
    _alternating(
        "AltTwoPathsTD",
        "Two-paths and shared popularity together.",
        "½ (AltTwoPathsT + AltTwoPathsD)",
        Pairs(alternating, paths=0.5, senders=0.5),
        "gwdsp OTP / 2 + gwdsp ISP / 4",
        ("A2P-TD",),
    ),
    # With both direction bits set, the directed rows for two-paths count each tie or pair once.
    _alternating(
        "AltKTriangles",
        "Closure: nodes with common neighbours are tied.",
        "Σ_{i<j} x_ij f(L_ij)",
        Ties(alternating, "T"),
        "gwesp",
        networks=(UNDIRECTED,),
    ),
    _alternating(
        "AltTwoPaths",
        "Pairs have common neighbours, tied or not.",
        "Σ_{i<j} f(L_ij)",
        Pairs(alternating, paths=1),
        "gwdsp",
        networks=NO_DIRECTION,
    ),
    TermKind(
        "TwoPaths",
        "Two-paths, each counting alike.",
        "Σ_{i≠j} P_ij; undirected, Σ C(d_i, 2)",
        (Pairs(constant(1), paths=1),),
        "twopath",
        ANY_NETWORK,
    ),
    TermKind(
        "TransitiveTriangles",
        "Path closure, with every triangle counting alike. Often unstable.",
        "Σ x_ij P_ij",
        (Ties(constant(1), "T"),),
        "ttriple",
        family="closure",
    ),
    TermKind(
        "CyclicTriangles",
        "Cyclic closure, with every triangle counting alike.",
        "⅓ Σ x_ij P_ji",
        (Ties(constant(1 / 3), "C"),),
        "ctriple",
        family="closure",
    ),
    TermKind(
        "ThreePaths",
        "Ties join nodes of high degree.",
        "Σ_{i<j} x_ij (d_i − 1)(d_j − 1)",
        (Special(THREE_PATHS),),
        "threetrail",
        NO_DIRECTION,
    ),
    TermKind(
        "FourCycles",
        "Four-cycles, each counting alike. Often unstable.",
        "½ Σ_{i<j} C(L_ij, 2)",
        (Pairs(stars_of(2, weight=0.5), paths=1),),
        "cycle(4)",
        NO_DIRECTION,
        family="four-cycles",
    ),
    TermKind(
        "FourCyclesNodePower",
        "Nodes lie on four-cycles, with each further one counting less.",
        "Σ q_i^(1/λ)",
        (Special(CYCLE_POWER),),
        networks=NO_DIRECTION,
        number=LAMBDA,
        family="four-cycles",
    ),
)
