"""Estimates in the parameters of statnet's `ergm`.

Each of our statistics is a weighted sum of theirs, z = A s. So their parameters are Aᵀθ, with the
covariance AᵀΣA.
"""

import math
from collections.abc import Collection, Iterable, Sequence

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from ergm_kernels.terms.forms import LAMBDA
from pipeline.preprocess.formula.terms import ModelTerm

_SAME = {
    "Arc": "edges",
    "Edge": "edges",
    "edges": "edges",
    "mutual": "mutual",
    "IsolateEdges": "isolatededges",
    "BipartiteThreeStarsA": "b1star3",
    "BipartiteThreeStarsB": "b2star3",
    "BipartiteIsolatesA": "b1deg0",
    "BipartiteIsolatesB": "b2deg0",
    "BipartiteActivityA": "b1factor",
    "BipartiteActivityB": "b2factor",
    "BipartiteContinuousActivityA": "b1cov",
    "BipartiteContinuousActivityB": "b2cov",
    "Reciprocity": "mutual",
    "Isolates": "isolates",
    "InTwoStars": "istar2",
    "OutTwoStars": "ostar2",
    "TwoStars": "kstar2",
    "TransitiveTriangles": "ttriple",
    "CyclicTriangles": "ctriple",
    "FourCycles": "cycle4",
    "ThreePaths": "threetrail",
    "BipartiteTwoStarsA": "b1star2",
    "BipartiteTwoStarsB": "b2star2",
    "AltKTriangles": "gwesp",
    "AltKTrianglesT": "gwesp.OTP",
    "AltKTrianglesC": "gwesp.ITP",
    "AltKTrianglesD": "gwesp.ISP",
    "AltKTrianglesU": "gwesp.OSP",
    "AltTwoPaths": "gwdsp",
    "AltTwoPathsT": "gwdsp.OTP",
    "BipartiteAltKCyclesA": "gwb2dsp",
    "BipartiteAltKCyclesB": "gwb1dsp",
    "Sender": "nodeofactor",
    "Receiver": "nodeifactor",
    "Activity": "nodefactor",
    "Interaction": "nodematch",
    "Matching": "nodematch",
    "MatchingReciprocity": "mutual",
    "ContinuousSender": "nodeocov",
    "ContinuousReceiver": "nodeicov",
    "Sum": "nodecov",
    "Diff": "absdiff",
}
_HALVED = {"AltTwoPathsD": "gwdsp.ISP", "AltTwoPathsU": "gwdsp.OSP"}
# λ (ends of a tie × edges − theirs)
_STARS = {
    "AltInStars": ("gwideg", 1),
    "AltOutStars": ("gwodeg", 1),
    "AltStars": ("gwdeg", 2),
    "BipartiteAltStarsA": ("gwb1deg", 1),
    "BipartiteAltStarsB": ("gwb2deg", 1),
}
# The second less the first, where no value is missing.
_COMPLEMENTS = {
    "Mismatching": ("nodematch", "edges"),
    "MismatchingReciprocity": ("mutual", "mutual"),
}
_LESS_ISOLATES = {"Sink": "odegree0", "Source": "idegree0"}


def statnet_weights(term: ModelTerm, directed: bool, complete: bool = True) -> dict[str, float]:
    """The term as a sum of statnet's statistics, its own counterpart first; empty if it has none.

    `complete` says that its attribute has no missing values.
    """
    name, suffix = term.kind.name, ""
    for attribute in term.attributes:
        level = f".{attribute.level or 1}" if attribute.kind == "binary" else ""
        suffix += f".{attribute.column}{level}"
    if term.kind.number == LAMBDA:
        suffix += f".fixed.{math.log(term.number):.15g}"
    if name in _SAME:
        return {_SAME[name] + suffix: 1.0}
    if name == "TwoPaths":
        return {"twopath" if directed else "kstar2": 1.0}
    if name in _HALVED:
        return {_HALVED[name] + suffix: 0.5}
    if name in _STARS:
        theirs, ends = _STARS[name]
        return {theirs + suffix: -term.number, "edges": ends * term.number}
    if name in _COMPLEMENTS and complete:
        theirs, whole = _COMPLEMENTS[name]
        return {theirs + suffix: -1.0, whole: 1.0}
    if name in _LESS_ISOLATES:
        return {_LESS_ISOLATES[name]: 1.0, "isolates": -1.0}
    return {}


def in_statnet_parameters(
    terms: Sequence[ModelTerm],
    theta: np.ndarray,
    covariance: np.ndarray,
    directed: bool,
    incomplete: Collection[str] = (),
    df: np.ndarray | float = np.inf,
) -> pd.DataFrame:
    """Restates each estimate. `incomplete` names the attributes that have missing values."""
    weights = [
        statnet_weights(term, directed, all(a.column not in incomplete for a in term.attributes))
        for term in terms
    ]
    counterparts = [next(iter(row), None) for row in weights]
    free = {name for name, term in zip(counterparts, terms, strict=True) if term.fixed is None}
    for k, (term, row) in enumerate(zip(terms, weights, strict=True)):
        # A term can move only a parameter that the model estimates, and only by a finite amount.
        moved = set(list(row)[1:])
        stands_alone = counterparts.count(counterparts[k]) == 1
        if not (row and stands_alone and moved <= free and (np.isfinite(theta[k]) or not moved)):
            weights[k] = {term.label: 1.0}
    names = [next(iter(row)) for row in weights]
    matrix = np.array([[row.get(name, 0.0) for name in names] for row in weights])
    finite = np.isfinite(theta)
    estimate = np.where(finite, np.where(finite, theta, 0) @ matrix, theta)
    fixed = np.array([term.fixed is not None for term in terms])
    se = np.where(fixed, np.nan, np.sqrt((matrix.T @ covariance @ matrix).diagonal()))
    return wald_table(names, estimate, se, df)


def wald_table(
    names: Iterable[str], estimate: np.ndarray, se: np.ndarray, df: np.ndarray | float = np.inf
) -> pd.DataFrame:
    z, reach = estimate / se, stdtrit(df, 0.975) * se
    columns = {"estimate": estimate, "se": se, "z": z, "p": 2 * stdtr(df, -abs(z))}
    columns |= {"lower": estimate - reach, "upper": estimate + reach}
    return pd.DataFrame(columns, pd.Index(names, name="term"))
