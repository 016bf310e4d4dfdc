"""Terms for two-mode networks. Each is written for mode A, and has a twin for mode B."""

from dataclasses import replace

import numpy as np

from ergm_kernels import model
from ergm_kernels.model import IN, OUT
from ergm_kernels.terms.forms import (
    BINARY,
    BIPARTITE,
    CATEGORICAL,
    CONTINUOUS,
    EXPONENT,
    LAMBDA,
    Degree,
    Dyad,
    Pairs,
    Row,
    Special,
    TermKind,
    alternating,
    alternating_star,
    leaves_zero,
    stars_of,
)


def _beyond_alternating(k: np.ndarray, lam: float) -> np.ndarray:
    return 1 - alternating(k, lam)


def _terms_of_mode(mode: int) -> list[TermKind]:
    """The terms of one mode. In their formulas i and j are of that mode, and k and l are not."""
    own, other = ("A", "B") if mode == OUT else ("B", "A")
    b, other_b = ("b1", "b2") if mode == OUT else ("b2", "b1")
    second, end = mode == IN, model.SENDER if mode == OUT else model.RECEIVER

    def term(stem: str, meaning: str, formula: str, row: Row, statnet: str = "") -> TermKind:
        meaning = meaning.format(own=f"mode {own}", other=f"mode {other}")
        return TermKind(f"Bipartite{stem}{own}", meaning, formula, (row,), statnet, (BIPARTITE,))

    def two_path(stem: str, what: str, value: str, op: int, attribute: str) -> TermKind:
        meaning = f"Nodes of {{own}} {what} share partners."
        row = Special(model.PATH_SUM, mode, op)
        kind = term(f"TwoPath{stem}", meaning, f"Σ_{{i<j}} L_ij {value}", row)
        return replace(kind, attributes=(attribute,), nonnegative=op != model.SUM)

    return [
        replace(
            term(
                "TwoStars",
                "Degrees in {own} are spread out.",
                "Σ C(d_i, 2)",
                Degree(stars_of(2), second),
                f"{b}star(2)",
            ),
            family="two-stars",
        ),
        term(
            "ThreeStars",
            "Degrees in {own} are skewed.",
            "Σ C(d_i, 3)",
            Degree(stars_of(3), second),
            f"{b}star(3)",
        ),
        replace(
            term(
                "AltStars",
                "Degree spread: ties go to nodes of {own} that already have some.",
                "Σ h(d_i)",
                Degree(alternating_star, second),
                f"λ (edges − gw{b}degree)",
            ),
            number=LAMBDA,
            family="alternating stars",
        ),
        replace(
            term(
                "Isolates",
                "Nodes of {own} have no tie.",
                "Σ [d_i = 0]",
                Degree(leaves_zero, second),
                f"{b}degree(0)",
            ),
            counts_isolates=mode,
            family="isolates",
        ),
        replace(
            term(
                "AltKCycles",
                "Pairs of {other} share a partner in {own}, but seldom many.",
                "Σ_{k<l} f(L_kl)",
                Pairs(alternating, paths=1, modes=OUT + IN - mode),
                f"gw{other_b}dsp",
            ),
            number=LAMBDA,
            family="closure",
        ),
        replace(
            term(
                "AltK4Cycles",
                "Closure: pairs of {other} that share a partner in {own} share more.",
                "Σ_{k<l} (L_kl − f(L_kl))",
                Pairs(_beyond_alternating, paths=1, modes=OUT + IN - mode),
                f"{b}star(2) − gw{other_b}dsp",
            ),
            number=LAMBDA,
            family="closure",
        ),
        replace(
            term(
                "FourCyclesNodePower",
                "Closure: nodes of {own} lie on four-cycles.",
                "Σ q_i^(1/λ)",
                Special(model.CYCLE_POWER, mode),
            ),
            number=LAMBDA,
            family="four-cycles",
        ),
        replace(
            term(
                "Activity",
                "Nodes of {own} with the attribute have more ties.",
                "Σ d_i b_i",
                Dyad(end),
                f"{b}factor",
            ),
            attributes=(BINARY,),
            family="activity",
        ),
        replace(
            term(
                "ContinuousActivity",
                "Nodes of {own} with higher values have more ties.",
                "Σ d_i u_i",
                Dyad(end),
                f"{b}cov",
            ),
            attributes=(CONTINUOUS,),
            nonnegative=False,
            family="continuous activity",
        ),
        two_path("Sum", "with higher values", "(u_i + u_j)", model.SUM, CONTINUOUS),
        two_path("Diff", "with distant values", "|u_i − u_j|", model.DISTANCE, CONTINUOUS),
        two_path("Matching", "in one category", "[c_i = c_j]", model.MATCH, CATEGORICAL),
        two_path(
            "Mismatching", "in different categories", "[c_i ≠ c_j]", model.MISMATCH, CATEGORICAL
        ),
        replace(
            term(
                "NodematchAlpha",
                "Homophily in {own}, with each further shared partner counting less.",
                "Σ_{i<j} [c_i = c_j] L_ij^exponent",
                Special(model.PATH_POWER, mode, model.MATCH),
                f"{b}nodematch(alpha =)",
            ),
            attributes=(CATEGORICAL,),
            number=EXPONENT,
        ),
        replace(
            term(
                "NodematchBeta",
                "Homophily in {own}, with each further match at one partner counting less.",
                "½ Σ x_ik n_ik^exponent",
                Special(model.TIE_POWER, mode, model.MATCH),
                f"{b}nodematch(beta =)",
            ),
            attributes=(CATEGORICAL,),
            number=EXPONENT,
        ),
        replace(
            term(
                "ExactlyOneNeighbour",
                "Nodes of {own} have exactly one neighbour with the attribute.",
                "Σ e_i",
                Special(model.LONE_MARK, mode),
            ),
            attributes=(BINARY,),
        ),
        replace(
            term(
                "TwoPathExactlyOneNeighbour",
                "Nodes of {own} with exactly one such neighbour share partners.",
                "Σ_{i<j} L_ij e_i e_j",
                Special(model.LONE_MARK_PATHS, mode),
            ),
            attributes=(BINARY,),
        ),
    ]


TERMS = tuple(
    kind for twins in zip(_terms_of_mode(OUT), _terms_of_mode(IN), strict=True) for kind in twins
)
