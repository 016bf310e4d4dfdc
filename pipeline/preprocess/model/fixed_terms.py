"""Terms that are not estimated: offsets, counts at their limit, and those a constraint holds."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ergm_kernels.counting.statistics import statistics
from ergm_kernels.graphs.constraints import DEGREES, EDGES, IN_DEGREES, OUT_DEGREES
from ergm_kernels.model import (
    ALWAYS,
    CONSTANT,
    IN,
    ONE,
    RECEIVER,
    SAMPLED,
    SENDER,
    SUM,
    WEIGHTED_DEGREE,
)
from ergm_kernels.terms.forms import Degree, Dyad, Pairs, Row, Special
from pipeline.errors import InputError
from pipeline.preprocess.formula.terms import ModelTerm
from pipeline.preprocess.model.existence import out_of_sight, zero_counts, zero_is_least
from pipeline.preprocess.model.problem import Problem
from pipeline.words import counted, listing

_MOST_ARCS_COUNTED = 1_000_000  # beyond them, a count of zero is refused as in a list of terms


def with_offsets(terms: Sequence[ModelTerm], values: Sequence[float]) -> list[ModelTerm]:
    wanting = [term for term in terms if term.is_offset and term.fixed is None]
    if len(wanting) != len(values):
        which = f": {listing(term.label for term in wanting)}" * bool(wanting)
        raise InputError(
            f"model.offset_coef has {counted(len(values), 'value')}, for "
            f"{counted(len(wanting), 'term')} within offset(){which}. Give one for each, as in "
            "offset_coef = [-inf]."
        )
    given = dict(zip(map(id, wanting), values, strict=True))
    return [replace(term, fixed=given.get(id(term), term.fixed)) for term in terms]


def without_hopeless_terms(problem: Problem) -> tuple[Problem, list[str]]:
    """Fix the terms that statnet would, and say so."""
    held = [term.fixed is None and _is_held(term, problem) for term in problem.terms]
    zero = [
        term.in_formula and term.fixed is None and not (is_held or term.is_curved or term.is_decay)
        for term, is_held in zip(problem.terms, held, strict=True)
    ]
    if any(zero) and 0 < len(problem.ties.arcs) <= _MOST_ARCS_COUNTED:
        at_limit = zero_counts(problem, statistics(problem.ties.graph(), problem.model)) & zero
        at_limit &= zero_is_least(problem)
        zero = (at_limit & ~out_of_sight(problem, at_limit)).tolist()
    else:
        zero = [False] * len(zero)
    terms = [
        replace(term, fixed=0.0 if is_held else -np.inf if is_zero else term.fixed)
        for term, is_held, is_zero in zip(problem.terms, held, zero, strict=True)
    ]
    if curved := [term.label for term in terms if term.is_curved and term.fixed is not None]:
        raise InputError(
            f"{curved[0]} is not estimated here: an offset, model.fixed or a constraint fixes it. "
            "So its decay must be fixed=TRUE."
        )
    sentences = (
        (
            held,
            "The constraint keeps {} from changing, so there is nothing to estimate: fixed at 0.",
        ),
        (zero, "The count of {} is 0, the least it can be: fixed at -inf, as statnet would."),
    )
    labels = np.array(problem.labels)
    warnings = [words.format(listing(labels[which])) for which, words in sentences if any(which)]
    problem = replace(problem, terms=terms)
    is_ruled_out = problem.rules.no_mutual or np.isinf(problem.fixed).any()
    if problem.rules.fixed == DEGREES and (is_ruled_out or len(problem.ties.free.levels)):
        warnings.append(
            "Some ties are ruled out or frozen, so swaps may not reach every network with these "
            "degrees. That matters in a small, dense network, or in many small groups."
        )
    return problem, warnings


def _is_held(term: ModelTerm, problem: Problem) -> bool:
    varies = term.weights is not None and np.ptp(term.weights) > 0
    if term.layer != SAMPLED or (problem.rules.fixed == EDGES and varies):
        return False
    if problem.rules.fixed == DEGREES:
        return all(_follows_from_degrees(row, term, problem) for row in term.kind.rows)
    return all(_is_held_at_one_end(row, problem.rules.fixed) for row in term.kind.rows)


def _follows_from_degrees(row: Row, term: ModelTerm, problem: Problem) -> bool:
    if isinstance(row, Pairs):  # a plain count of two-paths; mutual pairs lessen directed ones
        is_count = np.ptp(row.step(np.arange(len(problem.ties.roles)), term.number)) == 0
        return bool(is_count and not (problem.ties.directed and row.paths))
    if isinstance(row, Special):
        return row.kind == WEIGHTED_DEGREE
    return isinstance(row, Degree) or any(_reads_only(row, op) for op in (SENDER, RECEIVER, SUM))


def _is_held_at_one_end(row: Row, fixed: int) -> bool:
    end = {OUT_DEGREES: SENDER, IN_DEGREES: RECEIVER, EDGES: ONE}.get(fixed)
    if isinstance(row, Degree):
        return row.gate == ALWAYS and end == (RECEIVER if row.at_receiver else SENDER)
    if isinstance(row, Special):
        return row.kind == WEIGHTED_DEGREE and end == (RECEIVER if row.modes == IN else SENDER)
    return end is not None and _reads_only(row, end)


def _reads_only(row: Row, op: int) -> bool:
    """Whether a row is a sum over single ties of this operation, of constants, or of products."""
    if not isinstance(row, Dyad) or row.mutual_only:
        return False
    ops = [one.op for one in row.factors or (row,) if one.op not in (ONE, CONSTANT)]
    return set(ops) <= {op} and (op != SUM or len(ops) < 2)
