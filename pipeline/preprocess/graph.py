"""The first part of the task graph: from files to observed statistics and starting values."""

import secrets
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from dask import delayed

from ergm_kernels.graphs.graph import Graph
from ergm_kernels.terms.forms import COVARIATE
from pipeline.config.load import Config
from pipeline.errors import InputError, NoEstimateError, for_each
from pipeline.preprocess.derived import with_derived_columns
from pipeline.preprocess.encode import Encoded, encode, encode_covariate
from pipeline.preprocess.formula.levels import expand_levels
from pipeline.preprocess.formula.spelling import LAGS, Attribute
from pipeline.preprocess.formula.statnet_names import with_statnet_names
from pipeline.preprocess.formula.terms import (
    ModelTerm,
    missing_main_effects,
    network_kind,
    unsaid_decays,
)
from pipeline.preprocess.frozen_pairs import with_frozen_pairs
from pipeline.preprocess.hubs import RemovedHubs, remove_hubs
from pipeline.preprocess.model.declared import (
    check_can_fit,
    check_fits_several,
    lags_of,
    terms_of,
)
from pipeline.preprocess.model.existence import check_has_ties, check_limits
from pipeline.preprocess.model.fixed_terms import with_offsets, without_hopeless_terms
from pipeline.preprocess.model.incomplete import with_incomplete_nodes_held
from pipeline.preprocess.model.problem import (
    Problem,
    attributes_needed,
    build_problem,
    node_columns,
)
from pipeline.preprocess.model.start import Prepared, Start, find_start
from pipeline.preprocess.network import Network
from pipeline.preprocess.read import join, read_covariate, read_edges, read_for_targets, read_nodes
from pipeline.preprocess.targets import with_targets, with_ties_near_targets
from pipeline.preprocess.transitions import (
    UnknownPast,
    as_transitions,
    encode_past,
    with_unknown_past_held,
)
from pipeline.words import counted, missing_values_note, nodes_in, unknown_past_note

# Gives the network, with the named attribute columns, in place of the model file's [network].
NetworkSource = Callable[[Sequence[str]], Network]
_Started = tuple[Prepared | NoEstimateError, list[str]]  # with its warnings
_ARCS_SLOW_TO_COUNT = 1_000_000
_ARCS_SHARED, _MOST_ARCS_IN_OVERLAY = 8_000_000, 32_000  # of the network, and of a default fold


@dataclass(frozen=True)
class Reading:
    """What was read and what preprocessing did."""

    network: dict[str, Any]  # as in result.json
    notes: list[str]
    warnings: list[str]


@dataclass(frozen=True)
class Preparation:
    problem: Problem
    reading: Reading
    graph: Graph
    observed: np.ndarray | None  # None: left to be counted while the chains run
    prepared: Prepared | NoEstimateError
    warnings: list[str]


class _Pruned(NamedTuple):
    whole: Network
    hubs: RemovedHubs
    modelled: Network  # less a series' first waves
    past: UnknownPast | None = None


def problem_task(
    config: Config, source: NetworkSource | None = None, after: Any = None, to_fit: bool = True
) -> Any:
    """The delayed (Problem, Reading). The files are read `after` that task, if one is given."""
    if to_fit:
        check_can_fit(config)
    needed = attributes_needed(terms_of(config), config.constraints)
    columns, lags = node_columns(needed), lags_of(config)
    targets = config.model.target_stats if to_fit else None
    if source is None and config.model.target_stats is not None:
        files = config.network
        network = task(
            "read-nodes", lambda _: read_for_targets(files.edges, None, files, columns), after
        )
    elif source is None:
        edges = task("read-edges", lambda _: read_edges(config.network, None, bool(lags)), after)
        nodes = task("read-nodes", lambda _: read_nodes(config.network, columns), after)
        network = task("join-on-id", lambda e, n: join(e, n, config.network, columns), edges, nodes)
    else:
        network = task("read-network", lambda: source(columns))

    def prune(network: Network) -> _Pruned:
        network, hubs = preprocessed(config, network)
        if not lags:
            return _Pruned(network, hubs, network)
        return _Pruned(network, hubs, *as_transitions(network, lags, config.model.joiners))

    def encode_all(pruned: _Pruned) -> list[Encoded]:
        return for_each(lambda attribute: [_encode(config, pruned.modelled, attribute)], needed)

    def assemble(pruned: _Pruned, values: list[Encoded]) -> tuple[Problem, Reading]:
        whole, hubs, network, past = pruned
        by_attribute = dict(zip(needed, values, strict=True))
        bound = degree_bound(config, hubs)
        final, with_levels = expand_levels(terms_of(config, network), by_attribute, network)
        final = with_offsets(with_statnet_names(final, network.directed), config.model.offset_coef)
        problem = build_problem(
            network, final, with_levels, config.constraints, bound, config.network.loops
        )
        reading = _reading(pruned, by_attribute, final, bound)
        if past:
            problem, reading.network["past"] = with_unknown_past_held(problem, past)
            problem = replace(problem, series=whole)
            reading.warnings.extend(filter(None, [unknown_past_note(reading.network)]))
        if frozen := config.constraints.frozen:
            problem, note, warnings = with_frozen_pairs(problem, frozen, network, by_attribute)
            reading.notes.append(note)
            reading.warnings.extend(warnings)
        problem, held = with_incomplete_nodes_held(
            problem, network, config.model.missing_attributes
        )
        reading.network.update(held)
        reading.warnings.extend(filter(None, [missing_values_note(reading.network)]))
        if targets is not None:
            problem, warnings = with_targets(problem, targets)
            reading.network["target_stats"] = True
            reading.warnings.extend(warnings)
        elif to_fit:
            problem, warnings = without_hopeless_terms(problem)
            reading.notes.extend(unsaid_decays(final))
            reading.warnings.extend(warnings)
        if problem.has_missing_ties:
            _say_what_is_missing(config, network, problem, reading)
        return problem, reading

    pruned = task("remove-hubs", prune, network)
    return task("encode-model", assemble, pruned, task("encode-attributes", encode_all, pruned))


def preprocessed(config: Config, network: Network) -> tuple[Network, RemovedHubs]:
    """Work out the derived attributes and remove the hubs. A series gets its covariates too."""
    needed = attributes_needed(terms_of(config), config.constraints)
    if network.stack:
        check_fits_several(config)
    network = with_derived_columns(network, (attribute.column for attribute in needed))
    network, hubs = remove_hubs(network, config.preprocess.max_degree)
    covariates = [one for one in needed if one.kind == COVARIATE and one not in LAGS]
    if (stack := network.stack) and stack.series and covariates and not network.covariates:
        # The first waves need none, unless a simulation is to go on from them.
        modelled = stack.network_of >= min(max(lags_of(config)), len(stack.names) - 1)
        part, nodes = network.only(modelled), np.flatnonzero(modelled).astype(np.int32)
        for one in covariates:
            pairs, values, warnings = read_covariate(one.column, part, config.network, one.level)
            known = network.covariates | {one.spelled: (nodes[pairs], values)}
            network = replace(network, covariates=known, warnings=network.warnings + warnings)
    return network, hubs


def degree_bound(config: Config, hubs: RemovedHubs) -> int | None:
    """Without this bound the hubs would grow back. The published method has none."""
    bounded = len(hubs.ids) > 0 and config.estimation.method == "default"
    return config.preprocess.max_degree if bounded else None


def preparation_task(
    config: Config, source: NetworkSource | None = None, hurry: bool = False, after: Any = None
) -> Any:
    """The delayed Preparation. With `hurry`, it may lack statistics that are slow to count."""
    built = problem_task(config, source, after)
    if config.model.target_stats is not None:
        built, hurry = task("find-network", _near_targets, built), False
    graph = task("build-graph", lambda pair: pair[0].ties.graph(), built)
    start = task("starting-values", lambda pair, g: _start(config, pair[0], g), built, graph)

    slow = _ARCS_SLOW_TO_COUNT if hurry else np.inf

    def count(pair: tuple[Problem, Reading], graph: Graph, start: _Started) -> np.ndarray | None:
        can_wait = len(pair[0].ties.arcs) > slow and _is_sound(pair[0], start)
        return None if can_wait else pair[0].observed(graph)

    observed = task("observed-statistics", count, built, graph, start)
    return task("check-model", _conclude, built, graph, observed, start)


def memory_of_chain(problem: Problem) -> int:
    """Bytes for one worker, with Python itself and a moment with two copies of the lists."""
    nodes, columns = problem.model.attributes.shape
    graph = (24 * len(problem.ties.arcs) + 140 * nodes) * (3 if problem.has_missing_ties else 1)
    return 300_000_000 + graph * (1 + problem.ties.n_layers) + 8 * columns * nodes


def memory_on_folds(start: Start, n_nodes: int, n_folds: int) -> int | None:
    """Bytes for each further worker on a machine, if the workers can share the network's lists."""
    is_shared = start.n_arcs > _ARCS_SHARED and start.n_arcs / n_folds < _MOST_ARCS_IN_OVERLAY
    own = n_nodes * (350 if len(start.person_of) else 100)  # several networks may have layers
    return 250_000_000 + own if is_shared and start.is_plain and not start.swaps else None


def task(name: str, function: Callable[..., Any], *inputs: Any) -> Any:
    """Delay a call under a unique key, of which the dashboard shows all before the digit."""
    return delayed(function)(*inputs, dask_key_name=f"{name}-0{secrets.token_hex(4)}")


def _encode(config: Config, network: Network, attribute: Attribute) -> Encoded:
    if attribute in LAGS:
        return encode_past(network, LAGS[attribute])
    if attribute.kind != COVARIATE:
        return encode(network, *attribute)
    if attribute.spelled in network.covariates:
        return encode_covariate(network, *network.covariates[attribute.spelled], [])
    name, _, weight = attribute
    return encode_covariate(network, *read_covariate(name, network, config.network, weight))


def _near_targets(built: tuple[Problem, Reading]) -> tuple[Problem, Reading]:
    problem, reading = with_ties_near_targets(built[0]), built[1]
    reading.network["edges"] = n_ties = len(problem.ties.arcs)
    reading.notes.append(
        f"Any chains start from a network of {counted(n_ties, 'tie')} that was made to have about "
        "the target statistics."
    )
    return problem, reading


def _start(config: Config, problem: Problem, graph: Graph) -> _Started:
    try:
        start, moves, warnings = find_start(problem, graph)
    except NoEstimateError as error:
        return error, []
    if problem.series and config.estimation.method == "mple":
        # As btergm does, it takes each arc given its reverse, even if pairs have a closed form.
        start = start._replace(is_independent=False)
    return Prepared(problem.model, moves, problem.rules, start), warnings


def _is_sound(problem: Problem, start: _Started) -> bool:
    """Whether chains can start before the observed statistics are known: none is at its limit.

    Such a statistic would have separated the regression, which then refuses or warns.
    """
    (prepared, warnings), fixed = start, problem.fixed
    sound = isinstance(prepared, Prepared) and not warnings
    plain = np.isnan(fixed).any() and not np.isinf(fixed).any()
    return bool(sound and plain)


def _conclude(
    built: tuple[Problem, Reading],
    graph: Graph,
    observed: np.ndarray | None,
    start: _Started,
) -> Preparation:
    (problem, reading), (prepared, warnings) = built, start
    try:
        check_has_ties(graph)
        if observed is not None:
            check_limits(problem, observed)  # the plainest reason first
    except NoEstimateError as error:
        prepared, warnings = error, []
    return Preparation(problem, reading, graph, observed, prepared, [*reading.warnings, *warnings])


def _reading(
    pruned: _Pruned,
    encoded: dict[Attribute, Encoded],
    terms: list[ModelTerm],
    bound: int | None,
) -> Reading:
    whole, hubs, network, _ = pruned
    tie, counts = "arc" if network.directed else "tie", whole.counts()
    notes = [
        *network.notes,
        f"Dropped {counted(network.loops_dropped, 'loop')} and "
        f"{counted(network.repeats_dropped, f'repeated {tie}')}.",
    ]
    if len(hubs.ids):
        notes.append(
            f"Removed {counted(len(hubs.ids), 'hub')} and {counted(hubs.arcs_removed, tie)} with "
            "them" + (f"; the model bounds degrees at {bound:,}." if bound else ".")
        )
    notes.append(f"Network: {nodes_in(counts)}, {counted(len(whole.arcs), tie)}.")
    warnings = [*network.warnings, *(w for values in encoded.values() for w in values.warnings)]
    for attribute, values in encoded.items():
        if attribute in LAGS:
            continue
        if attribute.kind == COVARIATE:
            listed = counted(len(values.members) // (1 if network.directed else 2), "pair")
            notes.append(f"Covariate {attribute}: {listed} listed; the others count 0.")
            continue
        levels = f", {counted(len(values.levels), 'level')}" * (attribute.kind == "categorical")
        notes.append(
            f"Attribute {attribute}: {attribute.kind}{levels}, {values.missing:,} missing."
        )
    warnings += missing_main_effects(
        terms, network_kind(network.directed, network.n_first_mode > 0)
    )
    summary = {
        **counts,
        "nodes": network.n_nodes,
        "edges": len(network.arcs),
        "directed": network.directed,
        "first_mode": network.n_first_mode,
        "loops_dropped": network.loops_dropped,
        "repeats_dropped": network.repeats_dropped,
        "hubs_removed": len(hubs.ids),
        "hub_edges_removed": hubs.arcs_removed,
        "degree_bound": bound,
    }
    return Reading(summary, notes, list(dict.fromkeys(warnings)))


def _say_what_is_missing(
    config: Config, network: Network, problem: Problem, reading: Reading
) -> None:
    if (method := config.estimation.method) != "default":
        raise InputError(f'method = "{method}" cannot impute missing ties. Use the default one.')
    reading.network["non_respondents"] = len(network.non_respondents)
    reading.network["unobserved_pairs"] = len(network.unobserved)
    if not len(network.non_respondents):
        return
    if network.directed:
        which = "The arcs that non-respondents send are"
    elif problem.rules.either_end:
        which = "No tie of a non-respondent is listed, so all their pairs are"
    else:
        which = "Some ties of non-respondents are listed, so only pairs of two of them are"
    reading.notes.append(f"{which} taken as unobserved.")
