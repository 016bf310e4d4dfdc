"""Terms that count only some ties: those that `F()` lets through, or those among `S()`'s nodes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ergm_kernels import model as ops
from ergm_kernels.model import BOTH, IN, OUT
from ergm_kernels.terms.filters import condition, filtered
from ergm_kernels.terms.forms import BINARY, COVARIATE, Dyad, Special, product, shifted
from pipeline.errors import InputError
from pipeline.preprocess.encode import Encoded, encode_covariate
from pipeline.preprocess.formula.model_term import Filter, ModelTerm, Subgraph
from pipeline.preprocess.formula.products import single_tie_rows
from pipeline.preprocess.formula.spelling import Attribute
from pipeline.preprocess.formula.statnet_names import statnet_name
from pipeline.preprocess.formula.vocabulary.building import node_numbers, sizes_of
from pipeline.preprocess.network import Network

Known = dict[Attribute, Encoded]
Expand = Callable[
    [Sequence[ModelTerm], Mapping[Attribute, Encoded], Network], tuple[list[ModelTerm], Known]
]
_NOT_ZERO = ops.BELOW | ops.ABOVE


def within_operator(
    term: ModelTerm, known: Known, network: Network, expand: Expand
) -> list[ModelTerm]:
    """The final terms of one that is within an operator. Their columns join `known`."""
    outer, *rest = term.within
    inner = replace(term, within=tuple(rest), attributes=term.attributes[len(outer.attributes) :])
    if network.settings.loops:
        raise InputError(f"{outer.label} cannot be combined with network.loops.")
    if isinstance(outer, Filter):
        part, (finals, added) = network, expand([inner], known, network)
        only, columns, lacking = _filter(outer, known, network, expand)
        known |= added
        named = [(one, one.attributes, one.lacking_in(network)) for one in finals]
    else:
        sides, lacking = _sides(outer, known, network)
        nodes, part = _subnetwork(outer, sides, network)
        own = {one: _among(one, known[one], nodes, part) for one in inner.attributes}
        finals, added = expand([inner], own, part)
        columns = [Attribute("", BINARY, f"{outer.label}, side {k}") for k in (1, 2)]
        known |= {one: Encoded(1.0 * side) for one, side in zip(columns, sides, strict=True)}
        ends = Dyad(ops.SENDER, reads=(0,)), Dyad(ops.RECEIVER, reads=(1,))
        only, named = condition([product(*ends)], _NOT_ZERO), []
        for one in finals:
            keys = [key._replace(level=f"{key.level} in {outer.label}") for key in one.attributes]
            for key, old in zip(keys, one.attributes, strict=True):
                known[key] = _on_all_nodes(key, added[old], nodes, network.n_nodes)
            spread = [(name, _marks(nodes[at], network)) for name, at in one.lacking_in(part)]
            named.append((one, tuple(keys), spread))
    return [
        replace(
            _counted_on(one, outer.label, shifted(only, len(keys), len(columns)), part, network),
            attributes=(*keys, *columns),
            lacking=(*own_lacking, *lacking),
        )
        for one, keys, own_lacking in named
    ]


def _counted_on(
    term: ModelTerm, label: str, only: Dyad, part: Network, whole: Network
) -> ModelTerm:
    name, rows = statnet_name(term, part.directed), term.kind.rows_for(part.directed)
    if any(isinstance(row, Special) for row in rows):
        raise InputError(
            f"{label}: {name} is not supported within it. The terms that are supported count "
            "ties, mutual pairs, plain degrees or shared partners."
        )
    two_mode = part.n_first_mode > 0
    either_way = two_mode and not (whole.directed or whole.n_first_mode)
    rows = tuple(shifted(r, 0, len(term.attributes)) if isinstance(r, Dyad) else r for r in rows)
    if_empty = term.kind.when_empty(term.number, *sizes_of(part), part.directed)
    kind = replace(
        term.kind,
        rows=tuple(new for row in rows for new in filtered(row, only, two_mode, either_way)),
        undirected_rows=(),
        count_if_empty=lambda *_: if_empty,
        main_effects=(),
    )
    return replace(term, kind=kind, name=f"{label}~{name}", built_as=f"{label}~[{term.canonical}]")


def _filter(
    own: Filter, known: Known, network: Network, expand: Expand
) -> tuple[Dyad, list[Attribute], list[tuple[str, np.ndarray]]]:
    (term, *more), added = expand([own.term], known, network)
    if more:
        raise InputError(
            f"{own.label}: the filter must be one statistic, but it is {len(more) + 1}. Choose one "
            "with levels=."
        )
    known |= added
    only, columns = condition(single_tie_rows(own.label, term), own.sides, own.bound), []
    if network.n_first_mode:  # so that no tie passes from the second mode to the first
        columns = [Attribute("", BINARY, "first mode")]
        known[columns[0]] = Encoded(1.0 * (np.arange(network.n_nodes) < network.n_first_mode))
        from_first = Dyad(ops.SENDER, reads=(len(term.attributes),))
        only = product(condition([from_first], _NOT_ZERO), only)
    return only, [*term.attributes, *columns], term.lacking_in(network)


def _sides(
    own: Subgraph, known: Known, network: Network
) -> tuple[list[np.ndarray], list[tuple[str, np.ndarray]]]:
    """Mark the nodes at each end of the ties that count, and those of which that is not known."""
    sides, lacking = [], []
    for choice, mode in zip(own.sides, (OUT, IN), strict=True):
        may = network.of_modes(mode if network.n_first_mode else BOTH)
        if isinstance(choice, Attribute):
            sides.append(may & (known[choice].values == 1))
            lacking.append((choice.column, may & network.lacks(choice.column)))
            continue
        numbers = node_numbers(network) + 1
        named = may & np.isin(numbers, np.abs(choice))
        sides.append(named if choice[0] > 0 else may & ~named)
        if not np.isin(np.abs(choice), numbers[named]).all():
            where = " of the right mode" * bool(network.n_first_mode)
            raise InputError(f"{own.label}: not every number is that of a node{where}.")
    return sides, lacking


def _subnetwork(
    own: Subgraph, sides: Sequence[np.ndarray], network: Network
) -> tuple[np.ndarray, Network]:
    """The chosen nodes, and a network of them without ties, in which levels are counted."""
    first, second = map(np.flatnonzero, sides)
    if not (len(first) and len(second)):
        raise InputError(f"{own.label} chooses no node{' on one side' * own.is_two_mode}.")
    if own.is_two_mode and len(both := np.intersect1d(first, second)):
        raise InputError(
            f"{own.label}: node {network.ids[both[0]]} is on both sides. For the ties within one "
            "set of nodes, name that set once."
        )
    nodes, stack = np.r_[first, second] if own.is_two_mode else first, network.stack
    if stack:  # every network stays, even with no node, so that counts by network keep their places
        stack = replace(stack, network_of=stack.network_of[nodes], person_of=stack.person_of[nodes])
    return nodes, replace(
        network,
        ids=network.ids[nodes],
        arcs=network.arcs[:0],
        attributes=network.attributes.iloc[nodes],
        directed=network.directed and not own.is_two_mode,
        n_first_mode=len(first) * own.is_two_mode,
        stack=stack,
    )


def _marks(nodes: np.ndarray, network: Network) -> np.ndarray:
    return np.bincount(nodes, minlength=network.n_nodes) > 0


def _among(attribute: Attribute, whole: Encoded, nodes: np.ndarray, part: Network) -> Encoded:
    places = np.full(len(whole.values), -1)
    places[nodes] = np.arange(len(nodes))
    if attribute.kind != COVARIATE:
        return _renumbered(attribute, whole, places, len(nodes))
    senders, receivers = (pairs := places[whole.pairs]).T
    kept = (pairs >= 0).all(axis=1) & (part.directed | (senders < receivers))
    if split := part.n_first_mode:
        kept &= (senders < split) & (receivers >= split)
    return encode_covariate(part, pairs[kept], np.asarray(whole.weights)[kept], [])


def _on_all_nodes(attribute: Attribute, own: Encoded, nodes: np.ndarray, n_nodes: int) -> Encoded:
    spread = _renumbered(attribute, own, nodes, n_nodes)
    return replace(spread, values=np.zeros(n_nodes)) if attribute.kind == COVARIATE else spread


def _renumbered(attribute: Attribute, old: Encoded, places: np.ndarray, n_nodes: int) -> Encoded:
    """Move each node to its new place, or drop it if that is −1. A covariate drops none."""
    values = np.full(n_nodes, np.nan)
    values[places[places >= 0]] = old.values[places >= 0]
    if not len(old.offsets):
        return replace(old, values=values)
    owners, members = old.pairs.T
    owners, members = places[owners], places[members] if attribute.kind == COVARIATE else members
    order = np.lexsort((members, owners))[(owners < 0).sum() :]
    offsets = np.searchsorted(owners[order], np.arange(n_nodes + 1))
    weights = np.broadcast_to(old.weights, len(members))[order]
    return replace(old, values=values, members=members[order], offsets=offsets, weights=weights)
