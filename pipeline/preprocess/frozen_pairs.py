"""Finding the pairs that constraints freeze, without looking at every pair."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
from scipy.sparse import csr_array

from ergm_kernels.counting.changes import dyad_values
from ergm_kernels.graphs.constraints import Constraints
from ergm_kernels.graphs.free_pairs import FreePairs, keys_of, pairs_of
from ergm_kernels.graphs.graph import NON_RESPONDENT
from ergm_kernels.model import MATCH, Model
from ergm_kernels.terms.forms import CELLS_BUT_FIRST, COVARIATE, Dyad
from pipeline.errors import InputError
from pipeline.preprocess.encode import Encoded
from pipeline.preprocess.formula.freezing import Freezing, check_dyadic, freezings
from pipeline.preprocess.formula.levels import expand_levels, mixing_cells
from pipeline.preprocess.formula.model_term import ModelTerm
from pipeline.preprocess.formula.spelling import Attribute
from pipeline.preprocess.formula.terms import network_kind
from pipeline.preprocess.model.problem import Problem, Ties, matrix_columns, model_of
from pipeline.preprocess.network import Network, in_slices
from pipeline.words import counted

_MOST_KINDS = 2000  # of node, each two of which are looked at
_MOST_MATCHING = 20_000_000  # pairs within groups, which are listed if the groups are too many
_PAIRS_AT_ONCE = 50_000


class _TooManyError(Exception):
    """The constraint tells too many kinds of node apart."""


def with_frozen_pairs(
    problem: Problem, texts: Sequence[str], network: Network, encoded: Mapping[Attribute, Encoded]
) -> tuple[Problem, str, list[str]]:
    """Apply constraints.frozen, with a note and any warnings. A pair is frozen if any says so."""
    whole, warnings = problem, []
    for one in freezings(texts, network_kind(network.directed, network.n_first_mode > 0)):
        try:
            free = _free_pairs(one, network, encoded)
            _check_kinds(problem.ties.free, free)
        except _TooManyError:
            raise InputError(
                f"With the constraint {one.text}, the constraints tell more than "
                f"{_MOST_KINDS:,} kinds of node apart. Group the values, or list the pairs for "
                "fixedas or fixallbut."
            ) from None
        if one.tied is not None:
            _check_as_said(one, pairs_of(free.exceptions), network)
        if _count(whole, free) == _count(whole, FreePairs()):
            advice = " Choose cells with levels2, or use blockdiag." * one.text.startswith("blocks")
            warnings.append(f"The constraint {one.text} freezes no pair.{advice}")
        problem = problem.restricted_to(free)
    if network.n_first_mode:  # so that no level is open only to its own mode
        problem = problem.restricted_to(FreePairs.of_levels(_modes(network), np.eye(2) == 0))
    return problem, _how_much_is_free(problem), warnings + _frozen_yet_unobserved(problem, network)


def _free_pairs(one: Freezing, network: Network, encoded: Mapping[Attribute, Encoded]) -> FreePairs:
    for attribute in matrix_columns([*one.fix, *one.vary]):
        if missing := encoded[attribute].missing:
            raise InputError(
                f"The constraint {one.text} needs {attribute.column!r}, which is missing for "
                f"{counted(missing, 'node')}. Fill in the values."
            )
    frozen = [_unmarked(one.text, one.fix, network, encoded).complement()] if one.fix else []
    frozen += [_unmarked(one.text, one.vary, network, encoded)] if one.vary else []
    return reduce(_both, frozen).complement()


def _unmarked(
    text: str, terms: Sequence[ModelTerm], network: Network, encoded: Mapping[Attribute, Encoded]
) -> FreePairs:
    """The pairs that add nothing to any of the terms."""
    parts = []
    for term in terms:
        if term.kind.per_level == CELLS_BUT_FIRST and term.stands_for_levels:
            parts.append(_outside_cells(term, encoded[term.attributes[0]], network))
            continue
        own, values = expand_levels([term], encoded, network)
        check_dyadic(text, own)
        try:
            parts.append(_unmarked_by_kind(own, network, values))
        except _TooManyError:
            if [one.kind.rows for one in own] != [(Dyad(MATCH),)]:
                raise
            pairs = _within_groups(values[own[0].attributes[0]].values)
            parts.append(FreePairs.every(network.n_nodes).but_for(pairs, directed=True))
    return reduce(_both, parts)


def _outside_cells(term: ModelTerm, category: Encoded, network: Network) -> FreePairs:
    """`nodemix` as one table, since it may have more cells than a model may have terms."""
    rows, columns, cells = mixing_cells(term, category, network)
    size, modes = max(len(rows), len(columns)) + 1, _modes(network)
    places = np.where(modes, *(np.asarray(side.places().values) for side in (columns, rows)))
    marked = np.zeros((2 * size, 2 * size), bool)
    for row, column in cells:
        marked[row, column + size * modes[-1]] = True
    levels = np.nan_to_num(places, nan=size - 1).astype(int) + size * modes
    return FreePairs.of_levels(levels, ~(marked if network.directed else marked | marked.T))


def _unmarked_by_kind(
    terms: Sequence[ModelTerm], network: Network, encoded: Mapping[Attribute, Encoded]
) -> FreePairs:
    """Try one node of each kind with the covariates at 0, and then the covariates' own pairs."""
    covariates = {one: encoded[one] for one in matrix_columns(terms) if one.kind == COVARIATE}
    zeros = {one: replace(values, weights=0.0) for one, values in covariates.items()}
    plain, kinds = model_of(network, terms, {**encoded, **zeros}), _modes(network)
    for attribute, values in zip(matrix_columns(terms), plain.attributes.T, strict=True):
        codes = np.unique(values, return_inverse=True)[1] * (attribute not in covariates)
        _, nodes, kinds = np.unique(kinds * network.n_nodes + codes, True, True)
    _, nodes, kinds = np.unique(kinds, True, True)
    if len(nodes) > _MOST_KINDS:
        raise _TooManyError
    pairs = np.c_[np.repeat(nodes, len(nodes)), np.tile(nodes, len(nodes))]
    free = FreePairs.of_levels(kinds, ~_marks(plain, pairs, network).reshape(len(nodes), -1))
    if not covariates:
        return free
    listed = np.concatenate([values.pairs for values in covariates.values()])
    differs = _marks(model_of(network, terms, encoded), listed, network) == free.holds(listed)
    return free.but_for(listed[differs], network.directed)


def _marks(model: Model, pairs: np.ndarray, network: Network) -> np.ndarray:
    """Whether each pair adds to some term. A tie without direction may do so either way round."""
    if network.n_first_mode:
        ways = [np.sort(pairs, axis=1)]
    else:
        ways = [pairs] if network.directed else [pairs, pairs[:, ::-1]]
    marked = np.zeros(len(pairs), bool)
    for way in ways:
        for part in in_slices(len(pairs), _PAIRS_AT_ONCE):
            marked[part] |= dyad_values(model, way[part].astype(np.int32, "C"), False).any(axis=1)
    return marked


def _modes(network: Network) -> np.ndarray:
    return (np.arange(network.n_nodes) >= (network.n_first_mode or network.n_nodes)).astype(int)


def _within_groups(values: np.ndarray) -> np.ndarray:
    known = np.flatnonzero(~np.isnan(values))
    groups = np.unique(values[known], return_inverse=True)[1]
    if (np.bincount(groups) ** 2).sum() > _MOST_MATCHING:
        raise _TooManyError
    members = csr_array((np.ones(len(known), bool), (known, groups)))
    return np.transpose((members @ members.T).nonzero())


def _both(one: FreePairs, other: FreePairs) -> FreePairs:
    _check_kinds(one, other)
    return one.intersection(other)


def _check_kinds(one: FreePairs, other: FreePairs) -> None:
    if len(one.levels) and len(np.unique(keys_of(np.c_[one.levels, other.levels]))) > _MOST_KINDS:
        raise _TooManyError


def _check_as_said(one: Freezing, pairs: np.ndarray, network: Network) -> None:
    pairs = pairs if network.directed else pairs[pairs[:, 0] < pairs[:, 1]]
    if (wrong := np.isin(keys_of(pairs), keys_of(network.arcs)) != one.tied).any():
        i, j = map(network.name_of, pairs[wrong.argmax()])
        said, found = ("present", "not tied") if one.tied else ("absent", "tied")
        raise InputError(
            f"The constraint {one.text} lists {counted(int(wrong.sum()), 'pair')} as {said} that "
            f"the network has as {found}, such as {i} and {j}. Correct the list or the network."
        )


def _count(problem: Problem, free: FreePairs) -> int:
    """Count the free arcs. An undirected pair of one mode is two of them."""
    groups = problem.ties.waves * problem.rules.block_diagonal
    return int(free.partners(problem.ties.roles, groups, groups, problem.rules.loops).sum())


def _how_much_is_free(problem: Problem) -> str:
    ties = problem.ties
    ways = 1 if ties.directed or ties.n_first_mode else 2
    free, pairs = (_count(problem, one) // ways for one in (ties.free, FreePairs()))
    tied = f", with {ties.movable.sum():,} of {counted(len(ties.arcs), 'tie')}"
    return (
        f"The constraints leave {free:,} of {counted(pairs, 'pair')} free"
        f"{tied * bool(len(ties.arcs))}. The others stay as they are."
    )


def _frozen_yet_unobserved(problem: Problem, network: Network) -> list[str]:
    dependent = [term.label for term in problem.terms if not term.is_dyadic]
    if not dependent or not (len(network.unobserved) or len(network.non_respondents)):
        return []
    free, hidden = problem.ties.free, unobserved_pairs(problem.ties, problem.rules)
    if free.holds(network.unobserved).all() and (
        _count(problem, hidden.intersection(free)) == _count(problem, hidden)
    ):
        return []
    return [
        f"The constraints freeze some unobserved pairs, which count as untied in {dependent[0]}. "
        "That is right only if they cannot be tied."
    ]


def unobserved_pairs(ties: Ties, rules: Constraints) -> FreePairs:
    """The pairs that the constraint `observed` leaves free."""
    one_end = rules.either_end and not ties.directed
    table = np.array([[False, one_end], [one_end or ties.directed, True]])
    silent = FreePairs.of_levels((ties.roles & NON_RESPONDENT > 0).astype(int), table)
    listed = pairs_of(rules.unobserved)
    return silent.but_for(listed[~silent.holds(listed)], ties.directed)
