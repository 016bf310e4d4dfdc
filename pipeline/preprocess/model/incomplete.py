"""Nodes that lack a value which a term needs.

Their ties are held as observed, and the other pairs are fitted given them. That conditional
likelihood needs none of the missing values, unless a term reads the attribute of a third node.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ergm_kernels import model as ops
from ergm_kernels.graphs.graph import INCOMPLETE, NON_RESPONDENT
from ergm_kernels.terms.forms import Special
from pipeline.errors import InputError
from pipeline.preprocess.formula.terms import ModelTerm
from pipeline.preprocess.model.problem import Problem
from pipeline.preprocess.network import Network
from pipeline.words import counted, listing

_LEAST_SHARE_LEFT = 0.1  # of the ties that could otherwise change


def with_incomplete_nodes_held(
    problem: Problem, network: Network, rule: str
) -> tuple[Problem, dict[str, Any]]:
    """Apply model.missing_attributes. Also returns what result.json's `network` says of that."""
    by_column: dict[str, np.ndarray] = {}
    misread = []  # the terms that would read a missing value at a third node
    for term in problem.terms:
        for column, lacking in term.lacking_in(network):
            by_column[column] = by_column.get(column, False) | lacking
            if _reads_third_nodes(term) and lacking.any() and lacking[network.arcs].any():
                misread.append(term.label)
    missing = {column: int(lacking.sum()) for column, lacking in by_column.items()}
    if rule == "zero" or not any(missing.values()):
        return problem, {"missing": missing}

    held = np.any(list(by_column.values()), axis=0)
    columns = listing(column for column, count in missing.items() if count)
    lack = f"{columns}: a value is missing for {counted(int(held.sum()), 'node')}"
    if not len(network.arcs):
        raise InputError(
            f"{lack}, and there are no observed ties to hold them to. Fill in the values, or let "
            'a missing one count 0 by adding to [model]:\n  missing_attributes = "zero"'
        )
    rest = holding(problem, held)
    before, left = (int(one.ties.movable.sum()) for one in (problem, rest))
    doubt = _why_not_exact(problem, held, misread)
    if rule == "hold" and doubt:
        raise InputError(
            f"{lack}. Their ties would be held as observed, but that is not exact here: {doubt}. "
            "Fill in the values, or change the terms. Or accept the approximation by adding to "
            '[model]:\n  missing_attributes = "hold_anyway"'
        )
    if left < _LEAST_SHARE_LEFT * before and (rule == "hold" or not left):
        remedy = 'fit just those by adding to [model]:\n  missing_attributes = "hold_anyway"'
        if not left:
            remedy = (
                'let a missing one count 0 by adding to [model]:\n  missing_attributes = "zero"'
            )
        raise InputError(
            f"{lack}. With their ties held as observed, {left:,} of {counted(before, 'tie')} "
            f"would be left to fit. Fill in the values, or remove the terms that need them. Or "
            f"{remedy}"
        )
    return rest, {
        "missing": missing,
        "held_nodes": int(held.sum()),
        "held_edges": int(held[network.arcs].any(axis=1).sum()),
        "held_exactly": not doubt,
    }


def _reads_third_nodes(term: ModelTerm) -> bool:
    by_level = (isinstance(r, Special) and r.kind == ops.WEIGHTED_DEGREE for r in term.kind.rows)
    return not (term.is_dyadic or all(by_level))


def holding(problem: Problem, held: np.ndarray) -> Problem:
    """Keep all the pairs of the marked nodes as observed."""
    roles, listed = np.where(held, INCOMPLETE, problem.ties.roles), problem.rules.unobserved
    return replace(
        problem,
        ties=problem.ties._replace(roles=roles.astype(np.uint8)),
        rules=problem.rules._replace(unobserved=listed[~_at(held, listed)]),
    )


def _at(nodes: np.ndarray, keys: np.ndarray) -> np.ndarray:
    return nodes[keys >> 32] | nodes[keys & 0xFFFFFFFF]


def _why_not_exact(problem: Problem, held: np.ndarray, misread: list[str]) -> str:
    if misread:
        return f"{misread[0]} would still read their missing values, for the ties of other nodes"
    silent, rules = problem.ties.roles & NON_RESPONDENT > 0, problem.rules
    from_one_end = problem.ties.directed or rules.either_end
    by_silence = silent.any() if from_one_end else (silent & held).any() and silent.sum() > 1
    dependent = [term.label for term in problem.terms if not term.is_dyadic]
    if dependent and (by_silence or _at(held, rules.unobserved).any()):
        return f"some of their pairs are unobserved, and would count as untied in {dependent[0]}"
    return ""
