"""The node table beside simulated networks, with which the model can be fitted to them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pipeline.config.load import Config
from pipeline.errors import InputError
from pipeline.preprocess.graph import problem_task
from pipeline.preprocess.hubs import remove_hubs
from pipeline.preprocess.model.declared import is_series, terms_of
from pipeline.preprocess.model.problem import Ties, attributes_needed, node_columns
from pipeline.preprocess.network import Network
from pipeline.preprocess.read import read_for_targets, read_network
from pipeline.preprocess.read.values import spell
from pipeline.preprocess.targets import with_targets
from pipeline.store.csv_files import csv_text
from pipeline.store.identity import model_identity
from pipeline.store.records import RunRecord

_CHECKED = ("the network", "the node attributes")


def attributes_of(network: Network, config: Config) -> pd.DataFrame:
    """Give the modelled nodes' attributes. The terms decide between a code and its label."""
    table = remove_hubs(network, config.preprocess.max_degree)[0].attributes.copy()
    needed = attributes_needed(terms_of(config), config.constraints)
    for name, labels in network.value_labels.items():
        uses = [attribute for attribute in needed if attribute.column == name]
        by_code = any(use.kind == "continuous" or use.level in labels for use in uses)
        if not by_code and len(set(labels.values())) == len(labels):
            table[name] = [labels.get(code, code) for code in map(spell, table[name])]
    return table


def attributes_of_run(config: Config, record: RunRecord) -> tuple[pd.DataFrame | None, list[str]]:
    """Read a run's attributes again, since it keeps them only as numbers; or else warn."""
    columns = node_columns(attributes_needed(terms_of(config), config.constraints))
    files = config.network
    has_targets = config.model.target_stats is not None
    # A fit from Python may have had no files.
    if not columns or not (files.edges or (has_targets and files.nodes)):
        return None, []
    try:
        if has_targets:
            network = read_for_targets(files.edges, None, files, columns)
        else:
            network = read_network(files, columns, is_series(config))
        if _is_the_fitted_one(network, config, record):
            return attributes_of(network, config), []
        reason = "the files have changed since the fit."
    except InputError as error:
        reason = str(error)
    return None, [f"nodes.csv lacks the attributes ({', '.join(columns)}): {reason}"]


def _is_the_fitted_one(network: Network, config: Config, record: RunRecord) -> bool:
    def source(_: Sequence[str]) -> Network:
        return network

    problem, _ = problem_task(config, source, to_fit=False).compute(scheduler="sync")
    if config.model.target_stats is not None:
        problem, _ = with_targets(problem, config.model.target_stats)
    identity = model_identity(config, problem)
    return all(identity[key] == record.identity.get(key) for key in _CHECKED)


def node_table(ties: Ties, attributes: pd.DataFrame | None, by: str = "network") -> str:
    table = {"id": ties.ids.tolist()}
    if len(ties.network_of):
        table = {by: ties.network_names[ties.network_of].tolist()} | table
    if ties.n_first_mode:
        table["mode"] = np.where(np.arange(len(ties.ids)) < ties.n_first_mode, 1, 2).tolist()
    own = set(table)
    for name, column in () if attributes is None else attributes.convert_dtypes().items():
        table[f"{name}_attribute" if str(name).casefold() in own else str(name)] = column.tolist()
    rows = zip(*table.values(), strict=True)
    return csv_text(list(table), ([None if v is pd.NA else v for v in row] for row in rows))
