"""All the waves of a series, as a run folder keeps them.

A model is built anew from these for each step of a simulation, and for a fit without the last wave.
"""

import io
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pipeline.config.network import NetworkSettings
from pipeline.preprocess.network import Network
from pipeline.preprocess.read.several.stacking import stacked
from pipeline.preprocess.read.values import spell
from pipeline.preprocess.transitions import with_times

_AS_THEY_ARE = ("arcs", "unobserved", "forbidden", "non_respondents", "directed", "n_first_mode")
_COVARIATE = np.dtype([("which", "i4"), ("pair", "i4", 2), ("value", "f8")])


class StoredSeries(NamedTuple):
    """A `Network` of all the waves, in arrays alone."""

    arcs: np.ndarray
    unobserved: np.ndarray
    forbidden: np.ndarray
    non_respondents: np.ndarray
    directed: bool
    n_first_mode: int
    ids: np.ndarray
    network_of: np.ndarray
    vertex_places: np.ndarray
    covariates: np.ndarray
    of_nodes: np.ndarray  # their attributes, as Parquet's bytes
    of_waves: np.ndarray
    words: str  # JSON: the names of the waves, of the covariates and of the attributes' levels

    @staticmethod
    def of(network: Network) -> "StoredSeries":
        stack = network.stack
        assert stack
        covariates = [np.zeros(0, _COVARIATE)]
        for which, (pairs, values) in enumerate(network.covariates.values()):
            covariates.append(own := np.empty(len(values), _COVARIATE))
            own["which"], own["pair"], own["value"] = which, pairs, values
        words = stack.names, list(network.covariates), network.value_labels, network.level_orders
        return StoredSeries(
            **{key: getattr(network, key) for key in _AS_THEY_ARE},
            ids=network.ids.astype(str) if network.ids.dtype == object else network.ids,
            network_of=stack.network_of,
            vertex_places=network.vertex_places,
            covariates=np.concatenate(covariates),
            of_nodes=np.frombuffer(network.attributes.to_parquet(), np.uint8),
            of_waves=np.frombuffer(with_times(stack).attributes.to_parquet(), np.uint8),
            words=json.dumps(words),
        )

    def opened(self, settings: NetworkSettings) -> "Series":
        names, covariates, value_labels, level_orders = json.loads(self.words)
        of_nodes, of_waves = (
            pd.read_parquet(io.BytesIO(table.tobytes())) for table in (self.of_nodes, self.of_waves)
        )
        listed = (self.covariates[self.covariates["which"] == k] for k in range(len(covariates)))
        whole = Network(
            **{key: getattr(self, key) for key in _AS_THEY_ARE},
            ids=self.ids.astype(object) if self.ids.dtype.kind == "U" else self.ids,
            attributes=of_nodes.reindex(range(len(self.ids))),
            settings=settings,
            value_labels=value_labels,
            level_orders=level_orders,
            covariates={
                k: (v["pair"], v["value"]) for k, v in zip(covariates, listed, strict=True)
            },
        )
        waves = []
        for nodes in (self.network_of == k for k in range(len(names))):
            declared = whole.ids[nodes][np.argsort(self.vertex_places[nodes])]
            waves.append(replace(whole.only(nodes), declared_ids=declared))
        return Series(names, waves, of_waves)


@dataclass(frozen=True)
class Series:
    """Waves are at places from 0. Those beyond the last have its people and their attributes."""

    names: list[str]
    waves: list[Network]
    attributes: pd.DataFrame  # a row for each wave

    def wave(self, place: int) -> Network:
        return self.waves[min(place, len(self.waves) - 1)]

    def name(self, place: int) -> str:
        """Numbers go on by their last step, and any other name as `spring+1`."""
        if (ahead := place + 1 - len(self.names)) <= 0:
            return self.names[place]
        numbers = pd.to_numeric(self.names, errors="coerce")
        if (np.diff(numbers, prepend=-np.inf) > 0).all():
            return spell(_continued(numbers, ahead))
        return f"{self.names[-1]}+{ahead}"

    def stacked(self, places: Sequence[int], drawn: Mapping[int, np.ndarray]) -> Network:
        """These waves as one network. The ties `drawn` for a place stand for the observed ones."""
        waves = [_with_ties(self.wave(k), drawn[k]) if k in drawn else self.wave(k) for k in places]
        last = len(self.waves) - 1
        table = self.attributes.iloc[np.minimum(places, last)].reset_index(drop=True)
        ahead = np.maximum(np.array(places) - last, 0)
        table[".TimeID"] += ahead
        table[".Time"] += (
            _continued(times := self.attributes[".Time"].to_numpy(), ahead) - times[-1]
        )
        # Their attributes are understood already, and go in afterwards.
        bare = (replace(wave, attributes=wave.attributes[[]]) for wave in waves)
        parts = dict(zip(map(self.name, places), bare, strict=True))
        network = stacked(parts, table, True, waves[0].settings, [], [])
        stack = network.stack
        assert stack
        nodes = [np.flatnonzero(stack.network_of == k).astype(np.int32) for k in range(len(waves))]
        each = list(zip(nodes, waves, strict=True))
        attributes = pd.concat([wave.attributes.set_axis(own) for own, wave in each]).sort_index()
        covariates = {
            key: (
                np.concatenate([own[wave.covariates[key][0]] for own, wave in each]),
                np.concatenate([wave.covariates[key][1] for wave in waves]),
            )
            for key in waves[0].covariates
        }
        return replace(network, attributes=attributes.reset_index(drop=True), covariates=covariates)


def _continued(numbers: np.ndarray, ahead: np.ndarray | int) -> np.ndarray:
    return numbers[-1] + ahead * (numbers[-1] - numbers[-2] if len(numbers) > 1 else 1)


def _with_ties(wave: Network, arcs: np.ndarray) -> Network:
    return replace(wave, arcs=arcs, unobserved=arcs[:0], non_respondents=wave.non_respondents[:0])
