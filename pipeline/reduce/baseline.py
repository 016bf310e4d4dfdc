"""The log-likelihood of a model in which it can be worked out exactly.

That is the model without its terms that make dyads depend on each other. Under fixed degrees, it
is the model with no terms at all. If all degrees are fixed, its networks cannot be counted, and its
log-likelihood is taken as 0.
"""

from typing import Any

import numpy as np
from scipy.special import gammaln

from ergm_kernels.graphs.constraints import EDGES
from ergm_kernels.graphs.folds import degrees_and_partners
from ergm_kernels.graphs.graph import Graph, movable_arcs
from ergm_kernels.model import DEPENDENT_ROWS
from pipeline.preprocess.model.dyad_sample import DyadSample, count_dyads, kinds_of_dyads
from pipeline.preprocess.model.dyad_scores import Sums, summed
from pipeline.preprocess.model.problem import limits_degrees
from pipeline.preprocess.model.start import Prepared
from pipeline.reduce.pseudolikelihood.passes import Regression
from pipeline.reduce.records import Purpose

_ALL_BUT_FORBIDDING = -30.0  # no bridge could span the way from 0 to an offset such as -9999
_MOST_DYADS = 100_000_000


def baseline(prepared: Prepared, graph: Graph, theta: np.ndarray) -> dict[str, Any]:
    """Give the simple model's `theta`, `log_likelihood` and `pairs`, or else a `reason`."""
    model, moves, rules, start = prepared
    rows = {name: getattr(model, name) for name in DEPENDENT_ROWS}
    dependent = np.isin(np.arange(len(theta)), [t for own in rows.values() for t in own["term"]])
    dependent |= bool(rules.fixed)
    if not start.given_degrees and (limits_degrees(rules) or (rules.fixed and rules.no_mutual)):
        return {"reason": "Under these constraints, the possible networks cannot be counted."}
    if (dependent & (theta < _ALL_BUT_FORBIDDING) & ~start.estimated).any():
        return {
            "reason": "The networks that the terms fixed at or near -inf allow cannot be counted."
        }
    simple = np.where(dependent, 0.0, theta)
    if rules.fixed:
        value = 0.0 if start.given_degrees else -_log_of_networks(prepared, graph)
        pairs = moves.n_pairs
    elif count_dyads(graph, rules) > _MOST_DYADS:
        return {"reason": f"The network has more than {_MOST_DYADS:,} pairs to sum over."}
    else:
        prepared = prepared._replace(model=model._replace(**{k: v[:0] for k, v in rows.items()}))
        tried = [_fitted(prepared, graph, simple, start.estimated & ~dependent), simple]
        sums = _sums(prepared, graph, tried)
        best = np.argmax([one.log_likelihood for one in sums])
        value, simple = sums[best].log_likelihood, tried[best]
        pairs = moves.n_pairs - round(sums[best].unobserved)
    simple[start.curved + 1] = theta[start.curved + 1]
    return {
        "theta": simple.tolist(),
        "log_likelihood": float(value),
        "pairs": int(pairs),
        "is_exact": not dependent.any(),
    }


def _fitted(prepared: Prepared, graph: Graph, theta: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Fit the simple model, which shortens the way from it to the full one."""
    start, fitted = prepared.start, theta.copy()
    if free.any():
        own = np.ix_(*2 * [free[start.estimated]])
        start = start._replace(
            theta=theta,
            estimated=free,
            information=start.information[own],
            events=start.events[free[start.estimated]],
        )
        prepared = prepared._replace(start=start._replace(curved=start.curved[:0]))
        fitted[free] = Regression(prepared, graph, 1, Purpose()).solved().estimate
    return fitted


def _sums(prepared: Prepared, graph: Graph, tried: list[np.ndarray]) -> list[Sums]:
    """Give the sums over all dyads at each θ."""
    model, moves, rules, start = prepared
    kinds = kinds_of_dyads(graph, model, rules)
    sample = DyadSample(graph, model, moves, rules, 0, np.inf, False, start.unobserved > 0, kinds)
    return [
        summed(
            (part() for part in sample.parts()),
            theta,
            start.estimated,
            len(graph.nodes),
            start.person_of,
        )
        for theta in tried
    ]


def _log_of_networks(prepared: Prepared, graph: Graph) -> float:
    """The logarithm of the number of networks that have these degrees, or this many arcs."""
    if prepared.rules.fixed == EDGES:
        taken = np.array([len(movable_arcs(graph))])
        places = np.array([prepared.moves.n_pairs])
    else:
        taken, places = degrees_and_partners(graph, prepared.rules)
    return float((gammaln(places + 1) - gammaln(taken + 1) - gammaln(places - taken + 1)).sum())
