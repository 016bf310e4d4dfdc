"""The contents of description.json."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ergm_kernels.summaries import summarise
from ergm_kernels.summaries.summarise import ONE_NETWORK
from pipeline.config.load import Config
from pipeline.config.network import NetworkSettings
from pipeline.describe.tails import fit_tail
from pipeline.errors import InputError
from pipeline.files import plain
from pipeline.preprocess.download import fetch_missing
from pipeline.preprocess.hubs import RemovedHubs, remove_hubs
from pipeline.preprocess.model.declared import is_series, terms_of
from pipeline.preprocess.model.problem import attributes_needed, node_columns
from pipeline.preprocess.network import Network
from pipeline.preprocess.read import join, node_table_of, read_edges, read_network
from pipeline.store.records import FORMAT_VERSION
from pipeline.words import counted, nodes_in
from pipeline.workflows.describe.attributes import all_columns, summarise_attributes
from pipeline.workflows.reporter import Reporter


def describe(
    config: Config, reporter: Reporter, ties: Any = None, tables: Any = None
) -> dict[str, Any]:
    """Describe the network as it would be fitted, and beside that as it was with its hubs.

    Without a model, `ties` and `tables` may take the place of the files.
    """
    files, seed = config.network, config.estimation.seed
    terms = terms_of(config) if config.model.terms else []
    needed = attributes_needed(terms, config.constraints)
    series = bool(terms) and is_series(config)
    fetch_missing(files, progress=not reporter.quiet)
    if columns := node_columns(needed):
        whole = read_network(files, columns, series)
    else:
        whole = _with_all_attributes(files, series, reporter, ties, tables)
    for note in whole.notes:
        reporter.say(note)
    for warning in whole.warnings:
        reporter.warn(warning)

    network, hubs = remove_hubs(whole, config.preprocess.max_degree)
    before = _structure(whole, seed, reporter) if len(hubs.ids) else None
    del whole
    categorical = {attribute.column for attribute in needed if attribute.kind != "continuous"}
    return plain(
        {
            "format_version": FORMAT_VERSION,
            "directed": network.directed,
            "seed": seed,
            "loops_dropped": network.loops_dropped,
            "repeats_dropped": network.repeats_dropped,
            **_structure(network, seed, reporter),
            "attributes": summarise_attributes(network, categorical),
            "max_degree": config.preprocess.max_degree,
            "hubs": _listed(hubs, network.directed),
            "before_hub_removal": before,
        }
    )


def _with_all_attributes(
    files: NetworkSettings, series: bool, reporter: Reporter, ties: Any, tables: Any
) -> Network:
    nodes, edges = node_table_of(tables, files, []), read_edges(files, ties, series)
    if columns := all_columns(edges, nodes):
        try:
            return join(edges, node_table_of(tables, files, columns), files, columns)
        except InputError as error:
            network = join(edges, nodes, files, [])  # this raises, unless a column was at fault
            reporter.warn(f"The attributes are not described. {error}")
            return network
    return join(edges, nodes, files, [])


def _structure(network: Network, seed: int, reporter: Reporter) -> dict[str, Any]:
    counts, stack = network.counts(), network.stack
    reporter.say(f"Summarising {nodes_in(counts)} and {counted(len(network.arcs), 'tie')}.")
    found = summarise(
        network.n_nodes,
        network.arcs,
        directed=network.directed,
        n_first_mode=network.n_first_mode,
        seed=seed,
        network_of=stack.network_of if stack else ONE_NETWORK,
    )
    tails = {
        name: _tail(counts, seed)
        for name, counts in found.distributions.items()
        if name.endswith("degree")
    }
    structure = {**counts, "first_mode": network.n_first_mode, **found.as_json(), "tails": tails}
    if stack:
        sizes = {"network": stack.names, "nodes": np.bincount(stack.network_of)}
        structure["by_network"] = sizes | found.by_network
    return structure


def _tail(counts: Mapping[Any, Any], seed: int) -> dict[str, Any] | None:
    fit = fit_tail(np.repeat(np.array([*counts], int), [*counts.values()]), seed=seed)
    return fit.as_json() if fit else None


def _listed(hubs: RemovedHubs, directed: bool) -> list[dict[str, Any]]:
    """List the removed hubs, the largest first."""
    degrees = {"in_degree": hubs.in_degrees, "out_degree": hubs.out_degrees}
    columns: dict[str, Any] = {"id": hubs.ids} | (
        {"network": hubs.networks} if hubs.networks else {}
    )
    columns |= degrees if directed else {"degree": hubs.in_degrees}
    order = np.argsort(-np.maximum(hubs.in_degrees, hubs.out_degrees), kind="stable")
    return [{name: values[k] for name, values in columns.items()} for k in order]
