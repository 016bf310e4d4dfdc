"""statnet's terms that count the ties, pairs or triads of some kind."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ergm_kernels import model
from ergm_kernels.model import CYCLES, IN, MINUS_TWO, ONE, OUT, TRIADS
from ergm_kernels.terms.forms import (
    ANY_NETWORK,
    BIPARTITE,
    COUNT,
    DECAY,
    DIRECTED,
    NO_DIRECTION,
    ONE_MODE,
    Degree,
    Dyad,
    Pairs,
    Row,
    Special,
    Step,
    TermKind,
    Ties,
    alternating,
    at_both_ends,
    constant,
    exactly,
    stars_of,
)
from ergm_kernels.triad_types import BY_NUMBER_OF_TIES, TYPES, set_of

# By statnet's type of shared partner: the kind of triangle, the weights of pairs, and the count.
_PARTNERS = {
    "": ("T", {"paths": 1}, "P_ij"),
    ".ITP": ("C", {"paths": 1}, "P_ji"),
    ".ISP": ("D", {"senders": 2}, "S_ij"),
    ".OSP": ("U", {"receivers": 2}, "T_ij"),
}


def _negated(step: Step) -> Step:
    return lambda k, number: -step(k, number)


def _each_tie_if_zero(k: np.ndarray, count: float) -> np.ndarray:
    """A tie with no partner is in no triangle, so it is counted at its sender."""
    return np.full(len(k), float(count == 0))


def _pairs(n_nodes: int, _: int, directed: bool) -> int:
    return n_nodes * (n_nodes - 1) // (1 if directed else 2)


def _partner_terms(variant: str) -> Iterator[TermKind]:
    kind, weights, count = _PARTNERS[variant]
    networks = (DIRECTED,) if variant else ANY_NETWORK
    of_pairs = Pairs(exactly, **weights)
    on_ties = (Ties(exactly, kind), Degree(_each_tie_if_zero, False))
    off_ties = (of_pairs, *(replace(row, step=_negated(row.step)) for row in on_ties))
    for stem, who, weight, rows in (
        ("esp", "Ties", "x_ij ", on_ties),
        ("dsp", "Pairs", "", (of_pairs,)),
        ("nsp", "Untied pairs", "(1 − x_ij) ", off_ties),
    ):
        yield TermKind(
            stem + variant,
            f"{who} have exactly k shared partners.",
            f"Σ {weight}[{count} = k]",
            rows,
            networks=ONE_MODE if stem == "esp" and not variant else networks,
            number=COUNT,
            aliases=(f"d{stem}",) * (not variant),
            count_if_empty=None if stem == "esp" else _pairs,
            family="closure" if stem == "esp" else "two-paths",
        )
    yield TermKind(
        f"gwnsp{variant}",
        "Untied pairs have shared partners.",
        f"Σ (1 − x_ij) f({count})",
        (replace(of_pairs, step=alternating), Ties(_negated(alternating), kind)),
        networks=networks,
        number=DECAY,
        aliases=("dgwnsp",) * (not variant),
        family="two-paths",
    )


def _mutual_partner_terms() -> Iterator[TermKind]:
    """statnet's type RTP: a partner has a mutual tie with each of the two nodes."""

    def rows(stem: str, step: Step) -> tuple[Row, ...]:
        on_ties = Special(model.MUTUAL_PARTNERS_OF_ARCS, step=step)
        if stem == "esp":
            return (on_ties,)
        of_pairs = Special(model.MUTUAL_PARTNERS_OF_PAIRS, step=step)
        return (of_pairs,) if stem == "dsp" else (of_pairs, replace(on_ties, step=_negated(step)))

    for stem, who, weight, if_zero in (
        ("esp", "Ties", "x_ij ", [_each_tie_if_zero]),
        ("dsp", "Pairs", "", []),
        ("nsp", "Untied pairs", "(1 − x_ij) ", [_negated(_each_tie_if_zero)]),
    ):
        yield TermKind(
            f"{stem}.RTP",
            f"{who} have exactly k partners that are mutual with both.",
            f"Σ {weight}[R_ij = k]",
            (*rows(stem, exactly), *(Degree(step, False) for step in if_zero)),
            number=COUNT,
            count_if_empty=None if stem == "esp" else _pairs,
        )
        meaning = f"{who} have partners that are mutual with both."
        yield TermKind(
            f"gw{stem}.RTP", meaning, f"Σ {weight}f(R_ij)", rows(stem, alternating), number=DECAY
        )


def _pairs_of_mode(name: str, mode: int) -> TermKind:
    def pairs(n_nodes: int, n_first_mode: int, _: bool) -> int:
        return _pairs(n_first_mode if mode == OUT else n_nodes - n_first_mode, 0, False)

    return TermKind(
        name,
        f"Pairs of mode {'A' if mode == OUT else 'B'} have exactly k shared partners.",
        "Σ_{i<j} [L_ij = k]",
        (Pairs(exactly, paths=1, modes=mode),),
        networks=(BIPARTITE,),
        number=COUNT,
        count_if_empty=pairs,
        family="two-paths",
    )


def _closing(name: str, meaning: str, count: str, kind: str) -> TermKind:
    rows = (Ties(lambda k, _: 1.0 * (k == 0), kind),)
    return TermKind(name, meaning, f"Σ x_ij [{count} > 0]", rows, "", ONE_MODE, family="closure")


def _triads(name: str, meaning: str, *types: str, networks: tuple[str, ...] = ()) -> TermKind:
    row = Special(TRIADS, number=lambda *_: set_of(*types))
    return TermKind(
        name, meaning, f"triads {', '.join(types)}", (row,), "", networks or (DIRECTED,)
    )


def _one_type(number: float, directed: bool) -> float:
    return set_of((list(TYPES) if directed else BY_NUMBER_OF_TIES)[int(number)])


_FOUR_CYCLES: tuple[Row, ...] = (Pairs(stars_of(2, weight=0.5), paths=1),)

TERMS = (
    TermKind(
        "asymmetric",
        "Arcs are not returned.",
        "Σ x_ij (1 − x_ji)",
        (Dyad(ONE), Dyad(MINUS_TWO, mutual_only=True)),
    ),
    *(kind for variant in _PARTNERS for kind in _partner_terms(variant)),
    *_mutual_partner_terms(),
    _pairs_of_mode("b1dsp", OUT),
    _pairs_of_mode("b2dsp", IN),
    _closing("transitiveties", "Ties close at least one path.", "P_ij", "T"),
    _closing("cyclicalties", "Ties lie on at least one three-cycle.", "P_ji", "C"),
    TermKind(
        "cycle",
        "Cycles of length k, up to 12, each counting alike. Often unstable.",
        "the number of k-cycles",
        (Special(CYCLES),),
        networks=ANY_NETWORK,
        number=COUNT,
        undirected_rows=_FOUR_CYCLES,
        family="four-cycles",
    ),
    TermKind(
        "triadcensus",
        "Triads are of type k: by default, a term for each type but the empty one.",
        "the number of such triads",
        (Special(TRIADS, number=_one_type),),
        networks=ONE_MODE,
        number=COUNT,
        count_if_empty=lambda n, *_: n * (n - 1) * (n - 2) // 6,
    ),
    _triads("balance", "Triads are balanced.", "102", "300", networks=ONE_MODE),
    # As statnet counts them: by two-paths, and not by triads.
    TermKind("transitive", "Two-paths are closed.", "Σ x_ij P_ij", (Ties(constant(1), "T"),)),
    TermKind(
        "intransitive",
        "Two-paths are left open.",
        "Σ_{i≠j} (1 − x_ij) P_ij",
        (Pairs(constant(1), paths=1), Ties(constant(-1), "T")),
    ),
    _triads("simmelian", "All three pairs of a triad are mutual.", "300"),
    TermKind(
        "simmelianties",
        "Arcs lie in a triad whose pairs are all mutual.",
        "Σ x_ij x_ji [R_ij > 0]",
        (Special(model.MUTUAL_PARTNERS_OF_MUTUALS, step=lambda k, _: 1.0 * (k == 0)),),
    ),
    TermKind(
        "opentriad",
        "Two-stars are left open.",
        "two-stars − 3 × triangles",
        (*at_both_ends(stars_of(2)), Ties(constant(-1), "T")),
        networks=NO_DIRECTION,
    ),
    _triads("nearsimmelian", "Triads lack just one arc.", "210"),
)
