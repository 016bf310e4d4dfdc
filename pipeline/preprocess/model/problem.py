"""A network and a model in the kernels' form."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ergm_kernels.counting.statistics import statistics
from ergm_kernels.graphs.constraints import (
    DEGREES,
    EDGES,
    IN_DEGREES,
    OUT_DEGREES,
    Constraints,
    are_unobserved,
)
from ergm_kernels.graphs.free_pairs import FreePairs, keys_of, pairs_of
from ergm_kernels.graphs.graph import (
    BOTH,
    IN,
    MAX_NODES,
    NON_RESPONDENT,
    OUT,
    Graph,
    build_graph,
    with_layers,
)
from ergm_kernels.graphs.layers import earlier_keys
from ergm_kernels.model import DEPENDENT_ROWS, SAMPLED, Model
from ergm_kernels.terms.build import build_model
from ergm_kernels.terms.curved import linearised
from ergm_kernels.terms.forms import CATEGORICAL, COVARIATE, Term
from pipeline.config.model import ConstraintSettings
from pipeline.errors import InputError
from pipeline.preprocess.formula.columns import columns_read
from pipeline.preprocess.formula.freezing import attributes_that_freeze
from pipeline.preprocess.formula.spelling import Attribute
from pipeline.preprocess.formula.terms import ModelTerm
from pipeline.preprocess.formula.vocabulary.building import as_matrix
from pipeline.preprocess.network import Network

if TYPE_CHECKING:  # workers import this module, and start sooner without the readers
    from pipeline.preprocess.encode import Encoded

_FIXED = {"edges": EDGES, "odegrees": OUT_DEGREES, "idegrees": IN_DEGREES, "degrees": DEGREES}


class Ties(NamedTuple):
    """The observed network, with what the constraints say of each node."""

    ids: np.ndarray  # the user's: integers or text
    arcs: np.ndarray
    roles: np.ndarray  # uint8 by node: see ergm_kernels.graphs.graph.NODE
    waves: np.ndarray  # int32 by node: its snowball wave, or the group that its ties stay within
    directed: bool
    n_first_mode: int
    levels: np.ndarray = FreePairs().levels
    open_levels: np.ndarray = FreePairs().open_levels
    exceptions: np.ndarray = FreePairs().exceptions
    # As in `Stack`. For one network they are empty.
    network_of: np.ndarray = np.zeros(0, np.int32)
    person_of: np.ndarray = np.zeros(0, np.int32)
    network_names: np.ndarray = np.zeros(0, str)
    earlier: np.ndarray = np.zeros(0, np.int64)  # a series' wave before, as in the model
    n_layers: int = 0  # that the model needs

    @property
    def free(self) -> FreePairs:
        return FreePairs(self.levels, self.open_levels, self.exceptions)

    def restricted_to(self, free: FreePairs) -> Ties:
        """Freeze the pairs that are not among `free`, beside those that are frozen already."""
        return self._replace(**self.free.intersection(free)._asdict())

    def graph(self) -> Graph:
        roles = None if (self.roles == BOTH).all() else self.roles
        design = self.directed, roles, self.waves, self.n_first_mode, self.free
        graph = build_graph(len(self.roles), self.arcs, *design)
        return with_layers(graph, self.earlier, self.n_layers)

    @property
    def movable(self) -> np.ndarray:
        """Whether each arc is free to change."""
        return self.free.holds(self.arcs, self.roles)

    def only_in(self, network: int) -> Ties:
        """Keep the ties of one of several networks, and freeze all the other pairs."""
        own = self.network_of == network
        return self._replace(arcs=self.arcs[own[self.arcs[:, 0]]], roles=self.roles * own)

    def emptied(self, snowball: bool) -> Ties:
        """The network with the fewest arcs that the constraints allow."""
        (senders, receivers), kept = self.arcs.T, ~self.movable
        if snowball:  # each node needs a tie with the wave before its own
            gap = self.waves[senders] - self.waves[receivers]
            across = np.flatnonzero(gap)
            later = np.where(gap > 0, senders, receivers)[across]
            kept[across[np.unique(later, return_index=True)[1]]] = True
        return self._replace(arcs=self.arcs[kept])


@dataclass(frozen=True)
class Problem:
    terms: Sequence[ModelTerm]
    ties: Ties
    model: Model
    rules: Constraints
    # The statistics to fit in place of the ties' own, which then only start the chains.
    targets: np.ndarray | None = None  # NaN for a term that has none
    series: Network | None = None  # all its waves, of which `ties` has the modelled ones

    @property
    def labels(self) -> list[str]:
        return [term.label for term in self.terms]

    @property
    def fixed(self) -> np.ndarray:
        """Each term's fixed value; NaN where it is estimated."""
        return np.array([np.nan if term.fixed is None else term.fixed for term in self.terms])

    @property
    def curved(self) -> np.ndarray:
        """The places of the terms whose decay is estimated, each as the next term."""
        return np.flatnonzero([term.is_curved for term in self.terms])

    @property
    def has_missing_ties(self) -> bool:
        return bool(len(self.rules.unobserved) or (self.ties.roles & NON_RESPONDENT).any())

    @property
    def is_independent(self) -> bool:
        """Whether no row and no rule lets one pair's ties bear on another's."""
        has_rows = any(len(getattr(self.model, name)) for name in DEPENDENT_ROWS)
        return not (has_rows or self.rules.fixed or limits_degrees(self.rules))

    def observed(self, graph: Graph) -> np.ndarray:
        """The statistics that a fit is to reproduce. `graph` is that of the ties."""
        counted = statistics(graph, self.model)
        return (
            counted
            if self.targets is None
            else np.where(np.isnan(self.targets), counted, self.targets)
        )

    def with_decays(self, theta: np.ndarray) -> Problem:
        return replace(self, model=linearised(self.model, self.curved, theta)[0])

    def restricted_to(self, free: FreePairs) -> Problem:
        """Freeze the pairs that are not among `free`. An unobserved one then stays untied."""
        listed = self.rules.unobserved
        rules = self.rules._replace(unobserved=listed[free.holds(pairs_of(listed))])
        return replace(self, ties=self.ties.restricted_to(free), rules=rules)

    def as_observed(self, arcs: np.ndarray) -> Problem:
        """The same problem for another network, less its ties in the unobserved pairs."""
        if self.has_missing_ties:
            arcs = arcs[~are_unobserved(self.ties.graph(), self.rules, arcs)]
        return replace(self, ties=self.ties._replace(arcs=arcs))

    def fingerprints(self) -> dict[str, str]:
        """Hashes of the data as the model sees them, whatever the files looked like."""
        ties, model = self.ties, self.model
        design = ties.arcs, ties.roles, ties.waves, self.rules.unobserved
        parts = {
            "ties": (*design, *ties.free, ties.network_of, ties.person_of, ties.earlier),
            "attributes": (model.attributes, model.list_starts, model.list_items, model.weights),
        }
        digests = {name: hashlib.sha256() for name in parts}
        for name, arrays in parts.items():
            for array in arrays:
                digests[name].update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
        return {name: digest.hexdigest()[:32] for name, digest in digests.items()}


def limits_degrees(rules: Constraints) -> bool:
    """Whether a node has a most ties, or as in a snowball sample a fewest."""
    return min(rules.max_sent, rules.max_received) < MAX_NODES or rules.snowball


def attributes_needed(terms: Sequence[ModelTerm], limits: ConstraintSettings) -> list[Attribute]:
    needed = [attribute for term in terms for attribute in term.attributes]
    needed += attributes_that_freeze(limits.frozen)
    needed += [Attribute(name, "continuous") for name in (limits.snowball, limits.citation) if name]
    needed += [Attribute(limits.blocks, CATEGORICAL)] if limits.blocks else []
    return list(dict.fromkeys(needed))


def matrix_columns(terms: Sequence[ModelTerm]) -> list[Attribute]:
    """The attribute in each column of the model's attribute matrix."""
    return list(dict.fromkeys(attribute for term in terms for attribute in term.attributes))


def node_columns(attributes: Sequence[Attribute]) -> list[str]:
    """The columns of the node table that the attributes are, or are worked out from."""
    named = (attribute.column for attribute in attributes if attribute.kind != COVARIATE)
    return list(dict.fromkeys(name for column in named for name in columns_read(column)))


def model_of(
    network: Network, terms: Sequence[ModelTerm], encoded: Mapping[Attribute, Encoded]
) -> Model:
    used = matrix_columns(terms)
    attributes, lists = as_matrix([encoded[attribute] for attribute in used], network)
    stack = network.stack
    model = build_model(
        [
            Term(t.kind, t.number, tuple(map(used.index, t.attributes)), t.weights, t.layer)
            for t in terms
        ],
        attributes,
        network.directed,
        network.n_first_mode,
        lists,
        stack.network_of if stack else None,
    )
    if stack and (model.layers != SAMPLED).any():
        return model._replace(earlier=earlier_keys(stack.earlier[0], network.directed))
    return model


def ties_of(network: Network) -> Ties:
    """A network's ids and ties, under no constraint."""
    ids = network.ids.astype(str) if network.ids.dtype == object else network.ids
    roles, waves = np.full(len(ids), BOTH, np.uint8), np.zeros(len(ids), np.int32)
    ties = Ties(ids, network.arcs, roles, waves, network.directed, network.n_first_mode)
    if stack := network.stack:
        ties = ties._replace(
            network_of=stack.network_of,
            person_of=stack.person_of,
            network_names=np.array(stack.names),
        )
    if stack and stack.earlier:
        ties = ties._replace(earlier=earlier_keys(stack.earlier[0], network.directed))
    return ties


def build_problem(
    network: Network,
    terms: Sequence[ModelTerm],
    encoded: Mapping[Attribute, Encoded],
    limits: ConstraintSettings,
    max_degree: int | None = None,
    loops: bool = False,
) -> Problem:
    """Join a network and its terms. `max_degree` bounds both degrees, as `limits` may too."""
    if network.n_nodes > MAX_NODES:
        raise InputError(f"The network has {network.n_nodes:,} nodes; the limit is {MAX_NODES:,}.")
    model = model_of(network, terms, encoded)
    roles, waves = _roles_and_waves(network, encoded, limits)
    n_layers = int(model.layers.max(initial=SAMPLED)) + 1
    ties = ties_of(network)._replace(roles=roles, waves=waves, n_layers=n_layers)
    problem = Problem(terms, ties, model, _rules(network, limits, max_degree)._replace(loops=loops))
    if problem.has_missing_ties and (limits.snowball or limits.citation or limits.fixed):
        key = "snowball" if limits.snowball else "citation" if limits.citation else "fixed"
        raise InputError(f"Missing ties and constraints.{key} cannot be combined.")
    return problem.with_decays(np.array([t.number if t.is_decay else 1.0 for t in terms]))


def _rules(network: Network, limits: ConstraintSettings, max_degree: int | None) -> Constraints:
    sent, received = limits.max_out_degree or MAX_NODES, limits.max_in_degree or MAX_NODES
    if not network.directed and not network.n_first_mode:
        sent = received = min(sent, received)
    for bound, column, key in ((sent, 0, "max_out_degree"), (received, 1, "max_in_degree")):
        if bound < MAX_NODES and len(network.arcs):
            one_mode_undirected = not network.directed and not network.n_first_mode
            ends = network.arcs.ravel() if one_mode_undirected else network.arcs[:, column]
            degrees = np.bincount(ends)
            if degrees.max() > bound:
                raise InputError(
                    f"constraints.{key} is {bound}, but node {network.name_of(degrees.argmax())} "
                    f"has degree {degrees.max()}."
                )
    if not limits.mutual:
        _check_no_mutual(network)
    cap = max_degree or MAX_NODES
    fixed = _FIXED.get(limits.fixed or "", 0)
    unobserved = network.unobserved.astype(np.int64)
    return Constraints(
        # A swap passes through a graph with one arc more.
        MAX_NODES if fixed == OUT_DEGREES else min(sent, cap),
        MAX_NODES if fixed == IN_DEGREES else min(received, cap),
        not limits.mutual,
        bool(limits.snowball),
        block_diagonal=bool(limits.blocks or network.stack),
        fixed=fixed,
        unobserved=np.sort(unobserved[:, 0] << 32 | unobserved[:, 1]),
        either_end=len(network.non_respondents) > 0
        and not np.isin(network.arcs, network.non_respondents).any(),
    )


def _check_no_mutual(network: Network) -> None:
    if not network.directed:
        raise InputError("constraints.mutual = false needs a directed network.")
    sender, receiver = network.arcs.T.astype(np.int64)
    returned = np.isin(sender << 32 | receiver, receiver << 32 | sender) & (sender != receiver)
    if returned.any():
        i, j = map(network.name_of, network.arcs[returned.argmax()])
        raise InputError(f"constraints.mutual is false, but nodes {i} and {j} send to each other.")


def _roles_and_waves(
    network: Network, encoded: Mapping[Attribute, Encoded], limits: ConstraintSettings
) -> tuple[np.ndarray, np.ndarray]:
    roles, waves = np.full(network.n_nodes, BOTH, np.uint8), np.zeros(network.n_nodes, np.int32)
    if network.n_first_mode:
        roles[: network.n_first_mode], roles[network.n_first_mode :] = OUT, IN
    if limits.snowball and limits.citation:
        raise InputError("constraints.snowball and constraints.citation cannot be combined.")
    if limits.citation:
        if not network.directed:
            raise InputError("constraints.citation needs a directed network.")
        periods = _stages("citation", limits.citation, network, encoded)
        roles[periods < periods.max()] = IN
    if limits.snowball:
        waves = np.unique(
            _stages("snowball", limits.snowball, network, encoded), return_inverse=True
        )[1].astype(np.int32)
        _check_waves(network, waves)
        roles[waves == waves.max()] = 0
    if limits.blocks:
        waves = _groups(
            limits.blocks, network, encoded[Attribute(limits.blocks, CATEGORICAL)].values
        )
    if network.stack:
        groups = keys_of(np.c_[network.stack.network_of, waves])
        waves = np.unique(groups, return_inverse=True)[1].astype(np.int32)
    roles[network.non_respondents] |= NON_RESPONDENT
    return roles, waves


def _groups(column: str, network: Network, values: np.ndarray) -> np.ndarray:
    if np.isnan(values).any():
        node = network.name_of(np.isnan(values).argmax())
        raise InputError(f"constraints.blocks: node {node} has no value in column {column!r}.")
    across = values[network.arcs[:, 0]] != values[network.arcs[:, 1]]
    if across.any():
        i, j = map(network.name_of, network.arcs[across.argmax()])
        raise InputError(
            f"constraints.blocks: nodes {i} and {j} are tied, but differ in {column!r}. Ties "
            f"between blocks: {across.sum():,}. Remove them, or use Matching({column}) instead."
        )
    return np.unique(values, return_inverse=True)[1].astype(np.int32)


def _stages(
    key: str, column: str, network: Network, encoded: Mapping[Attribute, Encoded]
) -> np.ndarray:
    values = encoded[Attribute(column, "continuous")].values
    if np.isnan(values).any():
        node = network.name_of(np.isnan(values).argmax())
        raise InputError(f"constraints.{key}: node {node} has no value in column {column!r}.")
    if values.min() == values.max():
        raise InputError(f"constraints.{key}: column {column!r} needs two values or more.")
    return values


def _check_waves(network: Network, waves: np.ndarray) -> None:
    gap = waves[network.arcs[:, 0]] - waves[network.arcs[:, 1]]
    if (abs(gap) > 1).any():
        i, j = network.ids[network.arcs[abs(gap).argmax()]]
        raise InputError(f"constraints.snowball: the tie between {i} and {j} skips a wave.")
    reached = waves == 0
    reached[network.arcs[gap == 1, 0]] = reached[network.arcs[gap == -1, 1]] = True
    if len(network.arcs) and not reached.all():
        raise InputError(
            f"constraints.snowball: node {network.ids[reached.argmin()]} has no tie with the "
            "wave before its own, so it cannot have been sampled."
        )
