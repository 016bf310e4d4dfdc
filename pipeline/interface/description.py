"""A description, as description.json holds it, in tables for the terminal."""

import textwrap
from collections.abc import Mapping
from typing import Any

from pipeline.interface.table import columns
from pipeline.words import counted, listing, nodes_in
from pipeline.workflows.describe.names import amount, title_of

Json = Mapping[str, Any]
_NUMBERS = (
    "nodes",
    "edges",
    "reciprocity",
    "components",
    "giant_component",
    "strong_components",
    "giant_strong_component",
    "mean_local_clustering",
    "global_clustering",
    "four_cycle_closure",
)
_HUBS_SHOWN = _SIZES_SHOWN = 10
_NETWORKS_SHOWN = 30
_LEVELS_SHOWN, _LEVEL_WIDTH = 4, 20


def format_description(description: Json) -> str:
    stages = {"": description}
    if before := description["before_hub_removal"]:
        stages = {"with hubs": before, "without": description}
    parts = [_numbers(stages), _census(stages), _tails(stages), *_hubs(description)]
    if "by_network" in description:
        parts.insert(0, _by_network(description))
    if description["attributes"]:
        parts.append(_attributes(description["attributes"]))
    if sampled := dict.fromkeys(name for found in stages.values() for name in found["sampled"]):
        parts.append(
            f"Estimated from a sample, with errors in description.json: "
            f"{listing(map(title_of, sampled))}."
        )
    return "\n\n".join(parts)


def _by_network(description: Json) -> str:
    noun, counts = "wave" if description["series"] else "network", description["by_network"]
    rows = [list(map(_cell, row)) for row in zip(*counts.values(), strict=True)]
    table = columns([noun, *map(title_of, list(counts)[1:])], rows[:_NETWORKS_SHOWN])
    more = f"\nand {len(rows) - _NETWORKS_SHOWN:,} more" * (len(rows) > _NETWORKS_SHOWN)
    return (
        f"{nodes_in(description)}\n\n{table}{more}\n\nThe rest is of all the {noun}s together, "
        "with a node counted in each that it is in.\nPairs across them count nowhere."
    )


def _numbers(stages: Mapping[str, Json]) -> str:
    founds = list(stages.values())
    rows = [
        [title_of(name), *(amount(found[name]) for found in founds)]
        for name in _NUMBERS
        if name in founds[0]
    ]
    rows += [
        [f"largest {title_of(name)}", *(amount(max(map(int, f[name]), default=0)) for f in founds)]
        for name in founds[0]["tails"]
    ]
    return columns(["summary", *stages], rows)


def _census(stages: Mapping[str, Json]) -> str:
    censuses = [found["triad_census"] for found in stages.values()]
    rows = [[name, *(f"{census[name]:,}" for census in censuses)] for name in censuses[0]]
    return columns(
        ["triads" if "003" in censuses[0] else "triads, by number of ties", *stages], rows
    )


def _tails(stages: Mapping[str, Json]) -> str:
    rows = []
    for stage, found in stages.items():
        for name, tail in found["tails"].items():
            if tail is None:
                continue
            title = f"{title_of(name)} {stage}"
            favours = tail["comparison"]["favours"].replace("_n", "-n").replace("_", " ")
            for law, label in (("power_law", "power law"), ("log_normal", "log-normal")):
                fit = tail[law]
                values = ", ".join(f"{key} {value:.3g}" for key, value in fit["parameters"].items())
                p = "" if fit["p_value"] is None else f"{fit['p_value']:.3f}"
                rows.append(
                    [title, label, values, f"{fit['x_min']:,}", f"{fit['n_tail']:,}", p, favours]
                )
                title = favours = ""
    if not rows:
        return "There are too few nodes or distinct degrees to fit a law to the degrees' tails."
    header = ["tail of", "law", "parameters", "from", "nodes", "p", "ratio favours"]
    return (
        columns(header, rows, left=(0, 1, 2, 6))
        + "\nA p of 0.1 or less rules a law out. A larger one is no evidence for it: a tail of few "
        "nodes\nfits almost anything."
    )


def _hubs(description: Json) -> list[str]:
    hubs, limit = description["hubs"], description["max_degree"]
    if not hubs:
        return [f"No degree is above max_degree = {limit:,}."] if limit else []
    names = list(hubs[0])[1:]
    rows = [[str(hub["id"]), *(_cell(hub[n]) for n in names)] for hub in hubs[:_HUBS_SHOWN]]
    sizes = sorted(description["component_size"].items(), key=lambda pair: -int(pair[0]))
    left = [f"{count:,} of {counted(int(size), 'node')}" for size, count in sizes[:_SIZES_SHOWN]]
    if smaller := sum(count for _, count in sizes[_SIZES_SHOWN:]):
        left.append(f"{smaller:,} smaller")
    lost = description["before_hub_removal"]["edges"] - description["edges"]
    sentences = (
        f"max_degree = {limit:,} removes {counted(len(hubs), 'hub')} and {counted(lost, 'tie')}. "
        f"That leaves {counted(description['components'], 'component')}: {listing(left)}."
    )
    table = columns(["hub", *map(title_of, names)], rows)
    more = f"\nand {len(hubs) - len(rows):,} more" if len(hubs) > len(rows) else ""
    return [textwrap.fill(sentences, 100), table + more]


def _cell(value: int | str) -> str:
    return _cut(value) if isinstance(value, str) else f"{value:,}"


def _attributes(attributes: Mapping[str, Json]) -> str:
    rows = []
    for name, found in attributes.items():
        levels = list(found.get("commonest", {}).items())
        if "mean" in found and not 0 < len(levels) <= _LEVELS_SHOWN:
            values = "{} to {}, mean {}".format(*(amount(found[k]) for k in ("min", "max", "mean")))
        else:
            shown = [f"{_cut(level)} ({count:,})" for level, count in levels[:_LEVELS_SHOWN]]
            values = ", ".join(shown + ["…"] * (found["distinct"] > len(shown)))
        rows.append([name, f"{found['missing']:,}", f"{found['distinct']:,}", values])
    return columns(["attribute", "missing", "distinct", "values"], rows, left=(0, 3))


def _cut(level: str) -> str:
    return level if len(level) <= _LEVEL_WIDTH else f"{level[: _LEVEL_WIDTH - 1]}…"
