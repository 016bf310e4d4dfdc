"""A covariate of one network, or of several: the same for them all, or one for each."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ergm_kernels.graphs.free_pairs import keys_of
from pipeline.config.network import FORBIDDEN, Covariate, NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.network import Network, Stack
from pipeline.preprocess.read.formats.r_objects import RFile
from pipeline.preprocess.read.joining.pair_files import (
    PairSource,
    pair_source,
    reading_covariate,
    values_on_pairs,
)
from pipeline.preprocess.read.records import EdgeTable, Networks
from pipeline.preprocess.read.several.messages import condensed, naming
from pipeline.preprocess.read.several.sources import members_of, opened, pairs_of_each
from pipeline.preprocess.read.values import examples

Values = tuple[np.ndarray, np.ndarray, list[str]]  # the pairs, their values, and any warnings


def read_covariate(
    name: str, network: Network, settings: NetworkSettings, weight: str | None = None
) -> Values:
    if name == FORBIDDEN and settings.forbidden_codes:
        return network.forbidden, np.ones(len(network.forbidden)), []
    if (stack := network.stack) is None:
        return values_on_pairs(pair_source(name, settings, weight), network)
    source, each = _sources(name, list(stack.as_read), settings, weight)
    if each is None:
        return _for_all(source, network, stack)
    return _for_each(name, each, network, stack)


def _sources(
    name: str, names: list[str], settings: NetworkSettings, weight: str | None
) -> tuple[PairSource, dict[str, PairSource] | None]:
    """The covariate's source, and each network's own if they differ."""
    is_in_r = name not in settings.covariates
    if is_in_r and isinstance(file := opened(settings.edges, settings), RFile):
        if name in file.objects:  # saved beside the list
            beside = {name: Covariate(file=settings.edge_files[0], relation=name)}
            settings = settings.model_copy(update={"covariates": beside})
        elif members := members_of(file, settings.relation):
            own = pair_source(name, settings.model_copy(update={"relation": None}), weight)
            return own, {key: replace(own, path=member) for key, member in members.items()}
    source = pair_source(name, settings, weight)
    with reading_covariate(name):
        each = pairs_of_each(source.path, names, source.settings, source.valued)
    if each is None:
        return source, None
    sources = {}
    for key, path in each.items():
        # The relation has chosen the list.
        keys = {"by": None} | ({"relation": None} if isinstance(path, RFile) else {})
        sources[key] = replace(source, path=path, settings=source.settings.model_copy(update=keys))
    return source, sources


def _for_each(name: str, each: dict[str, PairSource], network: Network, stack: Stack) -> Values:
    lacking = [key for key in stack.names if key not in each]
    problem = f"Covariate {name} has no values for the {stack.noun} {examples(lacking)}"
    is_long = any(isinstance(getattr(own.path, "data", None), EdgeTable) for own in each.values())
    if lacking and (not is_long or lacking == stack.names):
        raise InputError(f"{problem}.")
    found, warnings = [], {}
    for key, nodes in Networks(stack.names, stack.network_of, True).split().items():
        if key in each:
            part = replace(stack.as_read[key], warnings=[])
            with naming(stack.noun, key):
                pairs, values, own = values_on_pairs(each[key], part)
            split = int(nodes.searchsorted(network.n_first_mode))
            pairs = np.append(nodes, -1)[_places(part, network.ids[nodes], split)[pairs]]
            found.append((pairs, values))
            warnings[key] = part.warnings + own
    pairs, values = map(np.concatenate, zip(*found, strict=True))
    said = condensed(stack.noun, warnings) + [f"{problem}, where it is 0."] * bool(lacking)
    return _between_nodes(pairs, values, network, said)


def _for_all(source: PairSource, network: Network, stack: Stack) -> Values:
    """Give a pair's value to each network that has both of its nodes."""
    parts = list(stack.as_read.values())
    modes = zip(*(np.split(part.ids, [part.n_first_mode]) for part in parts), strict=True)
    first, second = (pd.unique(np.concatenate(ids)) for ids in modes)
    everyone = replace(parts[0], ids=np.r_[first, second], n_first_mode=len(first), warnings=[])
    pairs, values, warnings = values_on_pairs(source, everyone)
    people = _places(network, everyone.ids, len(first))
    senders = pd.DataFrame({"person": people, "node": np.arange(network.n_nodes)})
    rows = pd.DataFrame({"person": pairs[:, 0], "other": pairs[:, 1], "value": values})
    rows = rows.merge(senders)
    nodes = pd.Index(keys_of(np.c_[stack.network_of, people]))
    receivers = nodes.get_indexer(keys_of(np.c_[stack.network_of[rows["node"]], rows["other"]]))
    pairs, values = np.c_[rows["node"], receivers], rows["value"].to_numpy()
    return _between_nodes(pairs, values, network, everyone.warnings + warnings)


def _places(network: Network, ids: np.ndarray, n_first_mode: int) -> np.ndarray:
    """Where each node stands among the ids of its own mode, or -1."""
    first, second = np.split(network.ids, [network.n_first_mode])
    later = pd.Index(ids[n_first_mode:]).get_indexer(second)
    earlier = pd.Index(ids[:n_first_mode]).get_indexer(first)
    return np.r_[earlier, np.where(later < 0, -1, later + n_first_mode)]


def _between_nodes(
    pairs: np.ndarray, values: np.ndarray, network: Network, warnings: list[str]
) -> Values:
    """Leave out the pairs with a node that is absent or was removed."""
    kept = (pairs >= 0).all(axis=1)
    pairs = pairs[kept].astype(np.int32)
    return pairs if network.directed else np.sort(pairs, axis=1), values[kept], warnings
