"""A config's keys, their types, and a record of which have been acted on."""

import re
from collections.abc import Sequence
from typing import Any

from pipeline.config.estimnet.syntax import EFFECT_LISTS, Effect, Entry, finite_number
from pipeline.errors import InputError, did_you_mean

ATTRIBUTE_FILES = ("binattrFile", "catattrFile", "contattrFile", "setattrFile")

_SHARED: dict[str, type] = {
    **dict.fromkeys(EFFECT_LISTS, tuple),
    **dict.fromkeys(("arclistFile", *ATTRIBUTE_FILES, "zoneFile", "termFile"), str),
    **dict.fromkeys(("isDirected", "isBipartite", "allowLoops", "forbidReciprocity"), bool),
    **dict.fromkeys(("useIFDsampler", "useTNTsampler", "citationERGM"), bool),
    "ifd_K": float,
    "simNetFilePrefix": str,
}
_ESTIMATION: dict[str, type] = {
    **dict.fromkeys(("samplerSteps", "Ssteps", "EEsteps", "EEinnerSteps"), int),
    **dict.fromkeys(("ACA_S", "ACA_EE", "compC", "learningRate", "minTheta"), float),
    **dict.fromkeys(("useBorisenkoUpdate", "useConditionalEstimation"), bool),
    **dict.fromkeys(("outputAllSteps", "outputSimulatedNetwork", "computeStats"), bool),
    **dict.fromkeys(("thetaFilePrefix", "dzAFilePrefix", "observedStatsFilePrefix"), str),
    "outputFileSuffixBase": int,
}
_SIMULATION: dict[str, type] = {
    **dict.fromkeys(("numNodes", "numNodesA", "numArcs", "sampleSize", "interval", "burnin"), int),
    **dict.fromkeys(("outputSimulatedNetworks", "useConditionalSimulation"), bool),
    "statsFile": str,
}
_WANTED = {bool: "true or false", int: "a whole number in digits", float: "a number", str: "a name"}


class Keys:
    """Values by the keys' usual spelling. What is never taken is left in `untaken`."""

    def __init__(self, entries: Sequence[Entry], source: str) -> None:
        self.source = source
        effects = [effect for entry in entries for effect in entry.effects]
        self.simulates = any(effect.value is not None for effect in effects)
        self._lines: dict[str, int] = {}
        self._values: dict[str, Any] = {}
        for entry in entries:
            self._add(entry)
        self.untaken = dict.fromkeys(self._values)

    def take(self, key: str, default: Any = None) -> Any:
        self.untaken.pop(key, None)
        return self._values.get(key, default)

    def take_positive(self, key: str, default: Any = None) -> Any:
        if (value := self.take(key, default)) is not None and value <= 0:
            raise self.fault(key, f"{key} must be above 0.")
        return value

    def require(self, key: str, why: str) -> Any:
        if not (value := self.take(key)):
            raise self.fault(key, f"{key} is missing: {why}.")
        return value

    def refuse(self, key: str, why: str) -> None:
        if self.take(key):
            raise self.fault(key, f"{key} is not supported: {why}.")

    def effects(self) -> list[Effect]:
        return [effect for group in EFFECT_LISTS for effect in self.take(group, ())]

    def fault(self, key: str, problem: str) -> InputError:
        line = f", line {self._lines[key]}" if key in self._lines else ""
        return InputError(f"{self.source}{line}: {problem}")

    def _add(self, entry: Entry) -> None:
        own, other = (_SIMULATION, _ESTIMATION) if self.simulates else (_ESTIMATION, _SIMULATION)
        types = _SHARED | own
        key = {name.casefold(): name for name in types | other}.get(entry.key.casefold(), entry.key)
        first, self._lines[key] = self._lines.get(key), entry.line
        if key in other:
            raise self.fault(
                key,
                f"{key} is for estimation, but the effects have values, as for a simulation."
                if self.simulates
                else f"{key} is for simulation, but no effect has a value, as in Arc = -4.",
            )
        if key not in types:
            raise self.fault(key, f"unknown key {key}.{did_you_mean(key, types)}")
        if first:
            raise self.fault(key, f"{key} is already set on line {first}.")
        if (value := _typed(entry, types[key])) is None:
            raise self.fault(key, f"{key} must be {_WANTED[types[key]]}, not {entry.text!r}.")
        self._values[key] = value


def _typed(entry: Entry, kind: type) -> Any:
    if kind is bool:
        return {"true": True, "false": False}.get(entry.text.casefold())
    if kind is int:  # EstimNetDirected reads 1e6 as 1, so neither reading of it is safe
        return int(entry.text) if re.fullmatch(r"\+?[0-9]{1,18}", entry.text) else None
    if kind is float:
        return finite_number(entry.text)
    return entry.effects if kind is tuple else entry.text or None
