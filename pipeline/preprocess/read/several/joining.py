"""Joining each network's ties with its tables, as for one network."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.network import Network
from pipeline.preprocess.read.joining.assemble import join
from pipeline.preprocess.read.joining.pair_files import of_pairs
from pipeline.preprocess.read.meaning.direction import says_undirected
from pipeline.preprocess.read.records import EdgeTable, NodeTable
from pipeline.preprocess.read.several.attributes import network_attributes
from pipeline.preprocess.read.several.messages import condensed, naming
from pipeline.preprocess.read.several.presence import with_nodes
from pipeline.preprocess.read.several.sources import pairs_of_each
from pipeline.preprocess.read.several.stacking import stacked
from pipeline.preprocess.read.several.ties import Several
from pipeline.preprocess.read.values import examples
from pipeline.words import counted


def join_each(
    several: Several, nodes: NodeTable, settings: NetworkSettings, columns: Sequence[str]
) -> Network:
    """Join every network by itself, and stack them."""
    notes, warnings = several.notes + nodes.notes, several.warnings + nodes.warnings
    several = replace(several, notes=notes, warnings=warnings)
    (several, tables), noun = with_nodes(several, nodes.files, settings), several.noun
    _check_comparable(several, settings)
    directions, unobserved = _directions(several, settings), _unobserved(several, settings)
    parts = {}
    for name, edges in several.ties.items():
        keys = {"by": None, "directed": directions[name], "unobserved": unobserved.get(name)}
        with naming(noun, name):
            if not len(edges.ids):
                raise InputError(f"{edges.places.name} has no ties or nodes. Give it a node table.")
            own = settings.model_copy(update=keys)
            ties = _without_lone_loops(edges, own)
            parts[name] = join(ties, NodeTable(tables[name]), own, columns, as_text=True)
    if empty := [name for name, part in parts.items() if not len(part.arcs)]:
        warnings.append(f"{counted(len(empty), noun)} with no ties: {examples(empty)}.")
    notes += condensed(noun, {name: part.notes for name, part in parts.items()})
    warnings += condensed(noun, {name: part.warnings for name, part in parts.items()})
    attributes = network_attributes(several, parts, settings)
    return stacked(parts, attributes, several.series, settings, notes, warnings)


def _check_comparable(several: Several, settings: NetworkSettings) -> None:
    ties = several.ties
    if len(ties) < 2:
        raise InputError(
            f"network.by: the only {several.noun} in column {settings.by!r} is {examples(ties)}. "
            "To fit one network, leave out network.by."
        )
    sizes = sorted({len(edges.ids) for edges in ties.values()})
    if several.series and len(sizes) > 1 and any(edges.unlabelled for edges in ties.values()):
        raise InputError(
            f"The waves are matrices without labels, of {examples(sizes)} nodes, so nothing says "
            "who is who. Label their rows and columns with the ids."
        )


def _directions(several: Several, settings: NetworkSettings) -> dict[str, bool | None]:
    """Give network.directed for each network. None leaves the doubt to the reader."""
    ties, noun = several.ties, several.noun
    if settings.directed is not None:
        return dict.fromkeys(ties, settings.directed)
    if undirected := [name for name, edges in ties.items() if says_undirected(edges)]:
        others = (n for n, edges in ties.items() if len(edges.ends) or edges.directed)
        if other := next((name for name in others if not says_undirected(ties[name])), None):
            raise InputError(
                f"The {noun} {undirected[0]} is undirected, but the {noun} {other} is not said to "
                "be. To read them all alike, set network.directed to false or to true."
            )
        return dict.fromkeys(ties, False)
    directions: dict[str, bool | None] = dict.fromkeys(ties, True)
    if not any(edges.directed and edges.declared for edges in ties.values()):
        # A small network may look undirected by chance, so only the largest is questioned.
        directions[max(ties, key=lambda name: len(ties[name].ends))] = None
    return directions


def _unobserved(several: Several, settings: NetworkSettings) -> dict[str, Any]:
    if settings.unobserved is None:
        return {}
    own = pairs_of_each(settings.unobserved, list(several.ties), of_pairs(settings), valued=False)
    if own is None:
        raise InputError(
            f"network.unobserved must say which {several.noun} each pair is in. Give it the column "
            "that network.by names, or give a list with the pairs of each."
        )
    return own


def _without_lone_loops(edges: EdgeTable, settings: NetworkSettings) -> EdgeTable:
    """A network whose rows are all loops has no ties, which the reader of one would refuse."""
    between = edges.ends[:, 0] != edges.ends[:, 1]
    return edges if between.any() or settings.loops or settings.bipartite else edges.only(between)
