"""From an EstimNetDirected config to the keys of a model file."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pipeline.config.estimnet.keys import ATTRIBUTE_FILES, Keys
from pipeline.config.estimnet.syntax import Effect, is_estimnet_config, parse_config
from pipeline.config.text import read_text
from pipeline.errors import did_you_mean
from pipeline.words import listing

_PAPER_KEYS = {
    "samplerSteps": "sampler_steps",
    "Ssteps": "s_steps",
    "ACA_S": "aca_s",
    "EEsteps": "ee_steps",
    "EEinnerSteps": "ee_inner_steps",
}
_KEYS_OF_CHOICE = {
    "original": {"ACA_EE": "aca_ee", "compC": "comp_c"},
    "borisenko": {"learningRate": "learning_rate", "minTheta": "min_theta"},
    "ifd": {"ifd_K": "ifd_k"},
}
_OWN_NAMES = (
    *("result.json", "estimates.csv", "report.html", "figures", "gof", "gof.csv", "run.json"),
    *("state.json", "traces.zarr", "work", "networks", "statistics.csv", "ergm-files.txt"),
)


@dataclass
class EstimnetConfig:
    """A config as a model file's keys. `files` has each output's prefix, or `statistics`' name."""

    simulates: bool
    keys: dict[str, Any]  # of the equal model file, with paths as written
    headings: dict[str, str]  # by term, in the order of the output's columns
    files: dict[str, str] = field(default_factory=dict)
    first_run: int = 0
    notes: list[str] = field(default_factory=list)


def read_estimnet_config(path: Path) -> EstimnetConfig | None:
    """Read an EstimNetDirected config, or return None if the file is of another kind."""
    text = read_text(path)
    if not is_estimnet_config(text):
        return None
    keys = Keys(parse_config(text, str(path)), str(path))
    return translate(keys, [_supported(effect, keys) for effect in keys.effects()])


def translate(keys: Keys, effects: list[Effect]) -> EstimnetConfig:
    if keys.take("useIFDsampler") and keys.take("useTNTsampler"):
        raise keys.fault("useTNTsampler", "useIFDsampler and useTNTsampler exclude each other.")
    config = (_simulation if keys.simulates else _estimation)(keys, effects)
    if keys.untaken:
        config.notes.append(
            f"With this config's other keys, {listing(keys.untaken)} had no effect."
        )
    config.keys = {title: section for title, section in config.keys.items() if section}
    return config


def _supported(effect: Effect, keys: Keys) -> Effect:
    """The effect under its usual spelling."""
    from ergm_kernels.terms import TERM_KINDS  # slow to import, and a model file has no need

    # Its Diff comes before statnet's diff.
    alike = (kind for name, kind in TERM_KINDS.items() if name.casefold() == effect.name.casefold())
    if (kind := next(alike, None)) is None:
        raise keys.fault(
            effect.group,
            f"the effect {effect.name} in {effect.group} is not supported."
            f"{did_you_mean(effect.name, TERM_KINDS)} The command `terms` lists those that are.",
        )
    if bool(kind.attributes) != bool(effect.attributes):
        raise keys.fault(effect.group, f"{kind.name} does not belong in {effect.group}.")
    return replace(effect, name=kind.name)


def _estimation(keys: Keys, effects: list[Effect]) -> EstimnetConfig:
    keys.refuse("outputAllSteps", "the traces have one row for each outer iteration")
    edges = keys.require("arclistFile", "it names the network to fit")
    sections = _network_and_constraints(keys, edges, "useConditionalEstimation")
    paper = _paper_settings(keys)
    columns = effects
    if paper["sampler"] == "ifd":
        intercept = Effect("Arc" if keys.take("isDirected", True) else "Edge", "structParams")
        columns = _intercept_first(effects, intercept)
        effects = effects if intercept in effects else columns
    if not effects:
        raise keys.fault("structParams", "there are no effects. Try structParams = {Arc}.")
    first_run = keys.take("outputFileSuffixBase", 0)
    # The jobs of an array differ in this key alone, and must not repeat each other's chains.
    seed = {"seed": first_run + 1} if first_run else {}
    sections["model"] = _model(effects)
    sections["estimation"] = {"method": "paper", **seed, "paper": paper}
    config = EstimnetConfig(False, sections, _headings(columns), first_run=first_run)
    _name_file(config, "theta", keys, "thetaFilePrefix", "theta_values")
    _name_file(config, "dz", keys, "dzAFilePrefix", "dzA_values")
    if keys.take("computeStats", True):
        _name_file(config, "observed", keys, "observedStatsFilePrefix", "obs_stats")
    if keys.take("outputSimulatedNetwork"):
        _name_file(config, "network", keys, "simNetFilePrefix", "sim")
    return config


def _model(effects: list[Effect]) -> dict[str, Any]:
    rule = "zero" if any(effect.attributes for effect in effects) else None
    return _given({"terms": [effect.term for effect in effects], "missing_attributes": rule})


def _paper_settings(keys: Keys) -> dict[str, Any]:
    sampler = "ifd" if keys.take("useIFDsampler") else "basic"
    sampler = "tnt" if keys.take("useTNTsampler") else sampler
    update = "borisenko" if keys.take("useBorisenkoUpdate") else "original"
    names = _PAPER_KEYS | _KEYS_OF_CHOICE[update] | _KEYS_OF_CHOICE.get(sampler, {})
    values = {ours: keys.take_positive(theirs) for theirs, ours in names.items()}
    return {"sampler": sampler, "update": update} | _given(values)


def _intercept_first(effects: list[Effect], intercept: Effect) -> list[Effect]:
    """Order columns as the IFD sampler does: the last structural effect fills the gap left."""
    structural = [effect for effect in effects if effect.group == "structParams"]
    others = effects[len(structural) :]
    if intercept in structural:
        structural[structural.index(intercept)] = structural[-1]
        structural.pop()
    return [intercept, *structural, *others]


def _simulation(keys: Keys, effects: list[Effect]) -> EstimnetConfig:
    if not (keeps_ties := keys.take("useIFDsampler")):
        keys.refuse("numArcs", "without useIFDsampler, the number of ties is not fixed")
    edges = keys.take("arclistFile")
    holding = [key for key in ("citationERGM", "useConditionalSimulation") if keys.take(key)]
    for key in holding:
        keys.require("arclistFile", f"{key} holds some of its ties fixed")
    for effect in effects:
        if effect.value is None:
            raise keys.fault(effect.group, f"{effect.term} has no value, but other effects have.")
    sections = _network_and_constraints(keys, edges, "useConditionalSimulation")
    sections["model"] = _model(effects)
    sections["simulate"] = {
        "theta": [effect.value for effect in effects],
        "networks": keys.take_positive("sampleSize", 1000),
        "nodes": keys.require("numNodes", "a simulation needs the number of nodes"),
    } | _lengths(keys)
    if edges and not (holding or keeps_ties):
        sections["simulate"]["start"] = "observed"
    if keeps_ties:
        sections["constraints"]["fixed"] = "edges"
        if not keys.take("citationERGM"):  # which keeps the number that it read
            sections["simulate"]["ties"] = keys.require("numArcs", "useIFDsampler needs it")
    if keys.take("isBipartite"):
        sections["simulate"]["first_mode"] = keys.require("numNodesA", "isBipartite needs it")
    config = EstimnetConfig(True, sections, _headings(effects))
    _name_file(config, "statistics", keys, "statsFile", "stats.txt")
    if keys.take("outputSimulatedNetworks"):
        _name_file(config, "network", keys, "simNetFilePrefix", "simulation")
    if "start" in sections["simulate"]:
        config.notes.append(
            'The chain starts at arclistFile. For the empty graph, set simulate.start = "empty".'
        )
    return config


def _lengths(keys: Keys) -> dict[str, int]:
    """A config that gives neither length leaves both to the chains."""
    if keys.take("burnin") is None and keys.take("interval") is None:
        return {}
    interval = keys.take_positive("interval", 1000)
    # Its first network is taken an interval after its burn-in.
    return {"burn_in": keys.take("burnin", 1000) + interval, "interval": interval}


def _network_and_constraints(keys: Keys, edges: str | None, snowball: str) -> dict[str, Any]:
    directed = keys.take("isDirected", True)
    if keys.take("isBipartite") and directed:
        raise keys.fault("isBipartite", "isBipartite needs isDirected = false.")
    for key in ("allowLoops", "forbidReciprocity", "citationERGM"):
        if keys.take(key) and not directed:
            raise keys.fault(key, f"{key} needs a directed network.")
    for key in ("citationERGM", "isBipartite"):
        if keys.take(key) and keys.take(snowball):
            raise keys.fault(key, f"{key} and {snowball} exclude each other.")
    tables = [name for key in ATTRIBUTE_FILES if (name := keys.take(key))]
    constraints: dict[str, Any] = {"mutual": False} if keys.take("forbidReciprocity") else {}
    if keys.take(snowball):
        tables.append(keys.require("zoneFile", f"{snowball} needs it"))
        constraints["snowball"] = "zone"
    if keys.take("citationERGM"):
        tables.append(keys.require("termFile", "citationERGM needs it"))
        constraints["citation"] = "term"
    network = {
        "edges": edges,
        "nodes": list(dict.fromkeys(tables)) or None,
        "id": False if tables else None,
        "directed": directed,
        "bipartite": keys.take("isBipartite") or None,
        "loops": keys.take("allowLoops") or None,
        # The commas within sets would pass for the delimiter.
        "delimiter": "space" if keys.take("setattrFile") else None,
    }
    return {"network": _given(network), "constraints": constraints}


def _given(values: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}


def _headings(effects: list[Effect]) -> dict[str, str]:
    return {effect.term: effect.heading for effect in effects}


def _name_file(config: EstimnetConfig, output: str, keys: Keys, key: str, default: str) -> None:
    """Note an output's name without its folder, so that it stays in the run folder."""
    given = keys.take(key, default)
    name = re.sub(r'[:*?"<>|]', "_", re.split(r"[/\\]", given)[-1]).strip(". ") or default
    if name != given:
        config.notes.append(f"{key} = {given} is taken as {name}, in the run folder.")
    taken = _OWN_NAMES if output == "statistics" else config.files.values()
    if output != "network" and name.casefold() in map(str.casefold, taken):
        raise keys.fault(key, f"{key} names {name}, which another output has. Choose another.")
    config.files[output] = name
