"""The log-likelihood of a model in which it can be worked out exactly.

That is the model without its terms that make dyads depend on each other. Under fixed degrees, it
is the model with no terms at all. If all degrees are fixed, its networks cannot be counted, and its
log-likelihood is taken as 0.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import gammaln, logsumexp

from ergm_kernels.graphs.constraints import EDGES, all_observed, are_unobserved
from ergm_kernels.graphs.folds import degrees_and_partners
from ergm_kernels.graphs.graph import IN, MAX_NODES, OUT, Graph
from ergm_kernels.model import DEPENDENT_ROWS
from pipeline.preprocess.model.dyad_sample import Dyads, DyadSample, count_dyads
from pipeline.preprocess.model.dyad_scores import log_chances_of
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
    is_bounded = min(rules.max_sent, rules.max_received) < MAX_NODES
    if not start.given_degrees and (
        is_bounded or rules.snowball or (rules.fixed and rules.no_mutual)
    ):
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
        values, hidden = _log_likelihoods(prepared, graph, tried)
        value, simple, pairs = values.max(), tried[values.argmax()], moves.n_pairs - hidden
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


def _log_likelihoods(
    prepared: Prepared, graph: Graph, tried: list[np.ndarray]
) -> tuple[np.ndarray, int]:
    """Give each θ's log-likelihood, summed over the unobserved arcs, and the number of those."""
    model, moves, rules, _ = prepared
    sample = DyadSample(graph, model, moves, rules, 0, np.inf, by_arc=False)
    open_graph, open_rules = all_observed(graph, rules)

    def is_hidden(pairs: np.ndarray) -> np.ndarray:
        return are_unobserved(graph, rules, pairs) & graph.are_free(pairs)

    def of_part(part: Callable[[], Dyads]) -> list[float]:
        dyads = part()
        hidden = is_hidden(dyads.pairs) * OUT
        if graph.directed:
            back = is_hidden(np.ascontiguousarray(dyads.pairs[:, ::-1]))
            hidden += IN * (back & (dyads.pairs[:, 0] != dyads.pairs[:, 1]))
        states = np.arange(dyads.possible.shape[1])[:, None]
        agrees = (states ^ (states[1:] * dyads.observed[0]).sum(axis=0)) & ~hidden == 0
        chances = [np.where(agrees, log_chances_of(dyads, theta)[0], -np.inf) for theta in tried]
        return [*logsumexp(chances, axis=1).sum(axis=1), np.bitwise_count(hidden).sum()]

    parts = replace(sample, graph=open_graph, rules=open_rules).parts()
    *values, hidden = np.sum(list(map(of_part, parts)), axis=0)
    return np.array(values), round(hidden)


def _log_of_networks(prepared: Prepared, graph: Graph) -> float:
    """The logarithm of the number of networks that have these degrees, or this many arcs."""
    if prepared.rules.fixed == EDGES:
        taken = graph.header["arcs"] - graph.header["fixed"]
        places = np.array([prepared.moves.n_pairs])
    else:
        taken, places = degrees_and_partners(graph, prepared.rules)
    return float((gammaln(places + 1) - gammaln(taken + 1) - gammaln(places - taken + 1)).sum())
