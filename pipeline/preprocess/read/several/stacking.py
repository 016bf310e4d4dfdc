"""Putting several networks side by side as one."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow as pa

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.network import Network, Stack
from pipeline.preprocess.read.doubts import lookalikes, refuse_lookalikes
from pipeline.preprocess.read.ids import unify
from pipeline.preprocess.read.joining.assemble import understood
from pipeline.preprocess.read.meaning.distinct_ties import count_nodes
from pipeline.preprocess.read.values import as_texts, examples
from pipeline.words import counted


def stacked(
    parts: dict[str, Network],
    attributes: pd.DataFrame,
    series: bool,
    settings: NetworkSettings,
    notes: list[str],
    warnings: list[str],
) -> Network:
    """One network with a node for each person in each part, in order of mode and then of part."""
    networks = list(parts.values())
    everyone, codes = unify([part.ids for part in networks], settings.lookalikes == "merge")
    in_second = np.concatenate(
        [settings.bipartite & (np.arange(p.n_nodes) >= p.n_first_mode) for p in networks]
    )
    order = np.argsort(in_second, kind="stable")
    sizes = [part.n_nodes for part in networks]
    numbers = np.split(np.argsort(order).astype(np.int32), np.cumsum(sizes[:-1]))
    of_nodes = np.concatenate(codes)[order]
    person_of = np.arange(len(order))
    if series:
        person_of = np.unique(of_nodes + len(everyone) * in_second[order], return_inverse=True)[1]

    def gathered(key: str) -> np.ndarray:
        # Pairs stay sorted, since the parts' senders are numbered one part after another.
        each = zip(numbers, networks, strict=True)
        return np.concatenate([own[getattr(part, key)] for own, part in each])

    as_read = {
        name: _bare(part, everyone[own])
        for (name, part), own in zip(parts.items(), codes, strict=True)
    }
    network_of = np.repeat(np.arange(len(parts), dtype=np.int32), sizes)[order]
    stack = Stack(
        list(parts), network_of, person_of.astype(np.int32), attributes, (), series, as_read
    )
    texts, labels = pd.concat([part.attributes for part in networks]), _value_labels(networks)
    columns = {
        c: understood(c, pa.chunked_array([as_texts(cells)]), labels.get(c, {}), settings)
        for c, cells in texts.items()
    }
    network = Network(
        everyone[of_nodes],
        gathered("arcs"),
        pd.DataFrame({c: values[order] for c, values in columns.items()}, range(len(order))),
        networks[0].directed,
        int(np.count_nonzero(~in_second)) * settings.bipartite,
        sum(part.loops_dropped for part in networks),
        sum(part.repeats_dropped for part in networks),
        notes,
        warnings,
        settings,
        unobserved=gathered("unobserved"),
        forbidden=gathered("forbidden"),
        non_respondents=np.sort(gathered("non_respondents")),
        value_labels=labels,
        level_orders=_level_orders(networks),
        stack=stack,
    )
    notes.append(_as_series(network, stack) if series else _as_sample(network, stack, sizes))
    return network


def _bare(part: Network, ids: np.ndarray) -> Network:
    """A network's nodes alone, with their ids spelt as in all the networks."""
    differs = part.ids != ids
    spelt = dict(zip(part.ids[differs].tolist(), ids[differs].tolist(), strict=True))

    def respelt(own: np.ndarray | None) -> np.ndarray | None:
        return own if own is None or not spelt else np.array([spelt.get(i, i) for i in own], object)

    return replace(
        part,
        ids=ids,
        arcs=part.arcs[:0].copy(),
        attributes=pd.DataFrame(),
        declared_ids=respelt(part.declared_ids),
        table_ids=respelt(part.table_ids),
    )


def _value_labels(networks: Iterable[Network]) -> dict[str, dict[str, str]]:
    found: dict[str, dict[str, str]] = {}
    for column, labels in (item for part in networks for item in part.value_labels.items()):
        for code, label in labels.items():
            if (other := found.setdefault(column, {}).setdefault(code, label)) != label:
                raise InputError(
                    f"Attribute {column!r}: the code {code} means {other!r} in one network and "
                    f"{label!r} in another. Code them alike."
                )
    return found


def _level_orders(networks: Iterable[Network]) -> dict[str, list[str]]:
    """Each network may list only the levels that it has."""
    orders: dict[str, list[list[str]]] = {}
    for column, order in (item for part in networks for item in part.level_orders.items()):
        orders.setdefault(column, []).append(order)
    found = {}
    for column, each in orders.items():
        levels = dict.fromkeys(level for own in sorted(each, key=len)[::-1] for level in own)
        found[column] = sorted(levels) if all(own == sorted(own) for own in each) else list(levels)
    return found


def _as_sample(network: Network, stack: Stack, sizes: list[int]) -> str:
    size = f"{min(sizes):,} to " * (min(sizes) < max(sizes)) + counted(max(sizes), "node")
    repeats = len(pd.unique(network.ids)) < network.n_nodes and not network.n_first_mode
    return (
        f"Understood as a sample of {len(sizes):,} networks ({examples(stack.names)}) of {size}, "
        "since the model has no temporal term."
    ) + " An id that is in several of them is another node in each." * repeats


def _as_series(network: Network, stack: Stack) -> str:
    """Say who comes and goes, and refuse waves whose ids do not match."""
    waves = {name: stack.network_of == k for k, name in enumerate(stack.names)}
    if network.ids.dtype == object and network.settings.lookalikes is None:
        # Each wave has been asked about its own.
        own = {frozenset(g) for part in stack.as_read.values() for g in lookalikes(set(part.ids))}
        alike = [g for g in lookalikes(pd.unique(network.ids)) if frozenset(g) not in own]
        refuse_lookalikes("Some ids of different waves", alike, network.settings)
    joined = left = 0
    for (name, before), (later, after) in pairwise(waves.items()):
        stayed = np.isin(stack.person_of[after], stack.person_of[before]).sum()
        if not stayed:
            raise InputError(
                f"The waves {name} and {later} have no id in common: one has "
                f"{examples(network.ids[before], 3)}, and the other "
                f"{examples(network.ids[after], 3)}. Give a person the same id in every wave. For "
                "a sample of separate networks, leave out the temporal terms."
            )
        joined, left = joined + after.sum() - stayed, left + before.sum() - stayed
    declared = any(part.declared_ids is not None for part in stack.as_read.values())
    if (joined or left) and declared and count_nodes(network.arcs) == network.n_nodes:
        network.warnings.append(
            "People join or leave, and no wave has an isolate. If the graphs were built from their "
            "ties alone, add the isolates, which otherwise count as absent."
        )
    return (
        f"Understood as a series of {len(waves):,} waves, in the order "
        f"{examples(stack.names, 12)}, since the model has a temporal term. They follow "
        f"{stack.person_of.max() + 1:,} people by id"
    ) + (f": {joined:,} join and {left:,} leave." if joined or left else ", all in every wave.")
