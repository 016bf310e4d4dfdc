"""Terms under the names of statnet's `ergm`, with its statistics and signs.

A name with a dot is a variant, which users may also choose as in R: `gwesp(0.25, type="ITP")`.
"""

from dataclasses import replace
from typing import Any

from ergm_kernels import model
from ergm_kernels.model import BOTH, IN, OUT
from ergm_kernels.terms import attributes, closure, structure, two_mode
from ergm_kernels.terms.forms import (
    ANY_NETWORK,
    BINARY,
    BIPARTITE,
    CELLS_BUT_FIRST,
    CONTINUOUS,
    COUNT,
    COVARIATE,
    DECAY,
    DIRECTED,
    EACH_DISTANCE,
    EACH_LEVEL,
    LAMBDA,
    LEVELS_BUT_FIRST,
    NO_DIRECTION,
    NODES_BUT_FIRST,
    ONE_MODE,
    RANGE,
    UNDIRECTED,
    Degree,
    Dyad,
    Pairs,
    TermKind,
    Ties,
    alternating,
    at_both_ends,
    constant,
    exactly,
    stars,
    step_of,
    within,
)

_OURS = {
    kind.name: kind
    for module in (structure, closure, attributes, two_mode)
    for kind in module.TERMS
}


def _as(name: str, ours: str, **changes: Any) -> TermKind:
    """The term that we call `ours`, under statnet's `name`."""
    kind = _OURS[ours]
    number = DECAY if kind.number else None
    own = {"name": name, "statnet": "", "number": number, "aliases": (), "main_effects": ()}
    return replace(kind, **own | changes)


def _by_node(name: str, ours: str, does: str) -> TermKind:
    meaning = f"A node {does}: one term for each node but the first."
    networks = NO_DIRECTION if ours == "Activity" else (DIRECTED,)
    return _as(name, ours, per_level=NODES_BUT_FIRST, meaning=meaning, networks=networks)


def _degree_terms(prefix: str, which: str, symbol: str, network: str, ends: int) -> list[TermKind]:
    def term(name: str, meaning: str, formula: str, step: Any, **rest: Any) -> TermKind:
        rows = at_both_ends(step) if ends == BOTH else (Degree(step, ends == IN),)
        networks = NO_DIRECTION if ends == BOTH else (network,)
        family = name.replace(prefix, "", 1) if name != "kstar" else "star"
        return TermKind(name, meaning, formula, rows, networks=networks, family=family, **rest)

    modes = ends if network == BIPARTITE else BOTH
    return [
        term(
            f"{prefix}degree",
            f"Nodes have {which} of exactly k.",
            f"Σ [{symbol} = k]",
            exactly,
            number=COUNT,
            counts_isolates=modes,
        ),
        term(
            f"{prefix or 'k'}star",
            f"Some nodes have {which} well above the rest.",
            f"Σ C({symbol}, k)",
            stars,
            number=COUNT,
            counts_isolates=modes,
        ),
        term(
            f"gw{prefix}degree",
            f"Nodes have {which} like each other's: the opposite sign to alternating stars.",
            f"Σ f({symbol})",
            alternating,
            number=DECAY,
        ),
        term(
            f"{prefix}degrange",
            f"Nodes have {which} in this range, without its upper end.",
            f"Σ [from ≤ {symbol} < to]",
            within,
            number=RANGE,
            counts_isolates=modes,
        ),
        *[
            term(
                f"{prefix}concurrent",
                f"Nodes have {which} of 2 or more.",
                f"Σ [{symbol} > 1]",
                lambda k, _: 1.0 * (k == 1),
            )
        ]
        * (network != DIRECTED),
        term(
            f"{prefix}mindegree",
            f"Nodes have {which} of k or more.",
            f"Σ [{symbol} ≥ k]",
            lambda k, least: 1.0 * (k + 1 == least),
            number=COUNT,
            counts_isolates=modes,
        )
        if network == BIPARTITE
        else term(
            f"{prefix}degree1.5",
            f"Some nodes have {which} above the rest: milder than two-stars.",
            f"Σ {symbol}^1.5",
            step_of(lambda k: k**1.5),
            aliases=(f"{prefix}degreepopularity",),
        ),
    ]


TERMS = (
    _as("edges", "Arc", networks=ANY_NETWORK, formula="the number of ties"),
    _as("mutual", "Reciprocity"),
    _as("mutual.same", "MatchingReciprocity"),
    *_degree_terms("i", "an in-degree", "in_i", DIRECTED, IN),
    *_degree_terms("o", "an out-degree", "out_i", DIRECTED, OUT),
    *_degree_terms("", "a degree", "d_i", UNDIRECTED, BOTH),
    *_degree_terms("b1", "a mode A degree", "d_i", BIPARTITE, OUT),
    *_degree_terms("b2", "a mode B degree", "d_i", BIPARTITE, IN),
    TermKind(
        "concurrentties",
        "Nodes have ties beyond their first.",
        "Σ max(d_i − 1, 0)",
        at_both_ends(lambda k, _: 1.0 * (k > 0)),
        networks=NO_DIRECTION,
    ),
    _as("altkstar", "AltStars", number=LAMBDA, networks=NO_DIRECTION),
    _by_node("sender.nodes", "Sender", "sends more"),
    _by_node("receiver.nodes", "Receiver", "receives more"),
    _by_node("sociality", "Activity", "has more ties"),
    _as("isolatededges", "IsolateEdges"),
    _as("twopath", "TwoPaths"),
    _as("m2star", "TwoPaths", networks=(DIRECTED,)),
    _as("ttriple", "TransitiveTriangles", aliases=("ttriad",)),
    _as("ctriple", "CyclicTriangles", aliases=("ctriad",)),
    TermKind(
        "triangle",
        "Closure, with every triangle counting alike. Often unstable.",
        "triangles; directed, ttriple + ctriple",
        (Ties(constant(1), "T", directed_only=True), Ties(constant(1 / 3), "C")),
        networks=ONE_MODE,
        aliases=("triangles",),
        family="closure",
    ),
    _as("threetrail", "ThreePaths", aliases=("threepath",)),
    _as(
        "gwesp",
        "AltKTrianglesT",
        networks=ONE_MODE,
        formula="AltKTrianglesT or AltKTriangles",
        aliases=("dgwesp",),
    ),
    _as("gwesp.ITP", "AltKTrianglesC"),
    _as("gwesp.ISP", "AltKTrianglesD"),
    _as("gwesp.OSP", "AltKTrianglesU"),
    _as(
        "gwdsp",
        "AltTwoPathsT",
        networks=ANY_NETWORK,
        formula="AltTwoPathsT or AltTwoPaths",
        aliases=("dgwdsp",),
    ),
    _as("gwdsp.ITP", "AltTwoPathsT"),
    _as(
        "gwdsp.ISP",
        "AltTwoPathsD",
        rows=(Pairs(alternating, senders=2),),
        formula="Σ_{i≠j} f(S_ij)",
    ),
    _as(
        "gwdsp.OSP",
        "AltTwoPathsU",
        rows=(Pairs(alternating, receivers=2),),
        formula="Σ_{i≠j} f(T_ij)",
    ),
    _as("gwb1dsp", "BipartiteAltKCyclesB", formula="BipartiteAltKCyclesB"),
    _as("gwb2dsp", "BipartiteAltKCyclesA", formula="BipartiteAltKCyclesA"),
    _as("nodematch", "Matching", aliases=("match",)),
    _as(
        "nodematch.diff", "Interaction", per_level=EACH_LEVEL, meaning="Homophily, level by level."
    ),
    _as("nodeofactor", "Sender", per_level=LEVELS_BUT_FIRST, meaning="Nodes of a level send more."),
    _as(
        "nodeifactor",
        "Receiver",
        per_level=LEVELS_BUT_FIRST,
        meaning="Nodes of a level receive more.",
    ),
    _as(
        "nodefactor",
        "Activity",
        networks=ANY_NETWORK,
        per_level=LEVELS_BUT_FIRST,
        meaning="Nodes of a level have more ties, at either end.",
    ),
    _as("b1factor", "BipartiteActivityA", per_level=LEVELS_BUT_FIRST),
    _as("b2factor", "BipartiteActivityB", per_level=LEVELS_BUT_FIRST),
    TermKind(
        "nodemix",
        "A mixing table: ties from one level to another.",
        "Σ x_ij b_i b′_j",
        (Dyad(model.CROSS),),
        networks=ANY_NETWORK,
        attributes=(BINARY, BINARY),
        per_level=CELLS_BUT_FIRST,
    ),
    _as("nodeocov", "ContinuousSender"),
    _as("nodeicov", "ContinuousReceiver"),
    _as("nodecov", "Sum", aliases=("nodemain",)),
    _as("b1cov", "BipartiteContinuousActivityA"),
    _as("b2cov", "BipartiteContinuousActivityB"),
    _as("absdiff", "Diff"),
    TermKind(
        "absdiffcat",
        "Nodes whose values differ by k are tied: one term for each difference but 0.",
        "Σ x_ij [|u_i − u_j| = k]",
        (Dyad(model.AT_DISTANCE),),
        networks=ANY_NETWORK,
        attributes=(CONTINUOUS,) * 2,  # the second holds k
        per_level=EACH_DISTANCE,
    ),
    TermKind(
        "edgecov",
        "Pairs with higher values are tied.",
        "Σ x_ij w_ij",
        (Dyad(model.COVARIATE),),
        networks=ANY_NETWORK,
        attributes=(COVARIATE,),
        nonnegative=False,
    ),
)
