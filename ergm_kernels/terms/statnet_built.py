"""statnet's terms whose rows depend on their arguments and on the data.

Only their names and documentation are here. `pipeline.preprocess.formula.vocabulary` makes the
rows.
"""

from ergm_kernels.terms.forms import ANY_NETWORK, BIPARTITE, DIRECTED, ONE_MODE, TermKind


def _term(usage: str, meaning: str, formula: str, *networks: str) -> TermKind:
    name, _, inside = usage.removesuffix(")").partition("(")
    return TermKind(name, meaning, formula, (), "", networks or ANY_NETWORK, arguments=inside)


def _of_mode(b: str, own: str) -> list[TermKind]:
    return [
        _term(
            f"{b}nodematch(categorical)",
            f"Nodes of mode {own} in one category share partners.",
            "Σ_{i<j} L_ij [c_i = c_j]",
            BIPARTITE,
        ),
        _term(
            f"{b}starmix(k, categorical)",
            f"Nodes of mode {own} have k partners of one level: a term for each pair of levels.",
            "Σ [c_i = a] C(d_i at level b, k)",
            BIPARTITE,
        ),
        _term(
            f"{b}twostar(categorical, categorical)",
            f"Nodes of mode {own} join partners of two levels: a term for each three levels.",
            "the number of such two-stars",
            BIPARTITE,
        ),
        _term(
            f"{b}sociality",
            f"A node of mode {own} has more ties: one term for each but the first.",
            "d_i",
            BIPARTITE,
        ),
    ]


def _diversity(prefix: str, whose: str, *networks: str) -> list[TermKind]:
    return [
        _term(
            f"{prefix}covrange(continuous)",
            f"{whose} span a wide range of values.",
            "Σ_i (max u_k − min u_k)",
            *networks,
        ),
        _term(
            f"{prefix}factordistinct(categorical)",
            f"{whose} are of many categories.",
            "Σ_i (levels among the k)",
            *networks,
        ),
    ]


TERMS = (
    _term("density", "As edges, in other units.", "ties / pairs"),
    _term("meandeg", "As edges, in other units.", "the mean degree"),
    _term("diff(continuous)", "Ties go from higher values to lower ones.", "Σ x_ij (u_i − u_j)"),
    _term(
        "smalldiff(continuous, cutoff)",
        "Nodes with close values are tied.",
        "Σ x_ij [|u_i − u_j| ≤ cutoff]",
    ),
    _term(
        "mm(categorical ~ categorical)",
        "A mixing table of one attribute or two: a term for each cell but the first.",
        "Σ x_ij [c_i = a] [c′_j = b]",
    ),
    _term(
        "attrcov(categorical, matrix)",
        "Pairs of levels with higher values are tied.",
        "Σ x_ij M[c_i, c_j]",
    ),
    _term(
        "dyadcov(covariate)",
        "As edgecov. Directed, one term for mutual pairs and two for single arcs.",
        "Σ_{i<j} w_ij [the pair's state]",
    ),
    _term(
        "localtriangle(covariate)",
        "Triangles close among nodes that are all neighbours in another network.",
        "triangles whose three pairs have w = 1",
        *ONE_MODE,
    ),
    _term("hamming(covariate)", "The network differs from another.", "Σ [x_ij ≠ y_ij]"),
    *_diversity("node", "A node's neighbours"),
    *_diversity("nodeo", "The nodes to which one sends", DIRECTED),
    *_diversity("nodei", "The nodes from which one receives", DIRECTED),
    *_diversity("b1", "The partners of a mode A node", BIPARTITE),
    *_diversity("b2", "The partners of a mode B node", BIPARTITE),
    *_of_mode("b1", "A"),
    *_of_mode("b2", "B"),
)
OVER_TIME = (
    _term(
        "memory(type, lag)",
        "Pairs stay as they were, with y the wave before. There are three other types.",
        "Σ x_ij (2 y_ij − 1)",
    ),
    _term(
        "delrecip(mutuality, lag)",
        "Arcs of the wave before are returned.",
        "Σ x_ij y_ji",
        DIRECTED,
    ),
    _term(
        "timecov(covariate, minimum, maximum, transform)",
        "Ties, or those with high values of a covariate, become more common from wave to wave.",
        "Σ x_ij w_ij f(t)",
    ),
)
