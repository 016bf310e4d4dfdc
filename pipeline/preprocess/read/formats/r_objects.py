"""The objects in an R file. rdata parses it; only what is asked for is converted."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pipeline.config.text import decode
from pipeline.preprocess.read.source import reading_as, whole_bytes
from pipeline.preprocess.read.values import spell


@dataclass(frozen=True)
class RObject:
    node: Any

    @classmethod
    def of(cls, node: Any) -> "RObject":
        return cls(node.referenced_object or node)

    @property
    def kind(self) -> str:
        """The type, as rdata names it: VEC is a list, LIST a pairlist and STR a vector of text."""
        return self.node.info.type.name

    @cached_property
    def attributes(self) -> dict[str, "RObject"]:
        return dict(_tagged(self.node.attributes))

    def attribute(self, name: str) -> list:
        return self.attributes[name].values() if name in self.attributes else []

    @property
    def classes(self) -> list[str]:
        return self.attribute("class")

    def items(self) -> list["RObject"]:
        return [RObject.of(item) for item in self.node.value] if self.kind == "VEC" else []

    def named(self) -> dict[str, "RObject"]:
        return dict(zip(self.attribute("names"), self.items(), strict=False))

    def numbers(self) -> np.ndarray:
        if self.kind not in ("LGL", "INT", "REAL"):
            return np.zeros(0)
        return np.ma.filled(self.node.value.astype(float), np.nan)

    def values(self) -> list:
        """The elements, with None or NaN for NA, and a factor's levels for its codes."""
        if self.kind == "STR":
            return [_text(item) for item in self.node.value]
        if self.kind == "VEC":
            return [item.value() for item in self.items()]
        numbers, classes = self.numbers(), self.classes
        if "factor" in classes:
            levels = self.attribute("levels")
            return [None if np.isnan(code) else levels[int(code) - 1] for code in numbers]
        if "Date" in classes or "POSIXct" in classes:
            seconds = numbers * (86400 if "Date" in classes else 1)
            return pd.to_datetime(seconds, unit="s", errors="coerce").tolist()
        if "integer64" in classes:  # bit64 keeps its integers in the bytes of doubles
            whole = self.node.value.view(np.int64).tolist()
            return [None if value == np.iinfo(np.int64).min else value for value in whole]
        return numbers.tolist()

    def value(self) -> Any:
        values = self.values()
        return values if len(values) > 1 else values[0] if values else None

    def value_labels(self) -> dict[str, str]:
        """The labels that haven keeps from Stata or SPSS, or R's words for truth values."""
        if self.kind == "LGL":
            return {"0": "FALSE", "1": "TRUE"}
        if (labels := self.attributes.get("labels")) is None:
            return {}
        return dict(zip(map(spell, labels.values()), labels.attribute("names"), strict=False))


@dataclass(frozen=True, eq=False)
class RFile:
    """An R file that has been parsed, or one element of a list in it."""

    name: str
    objects: dict[str, RObject]

    def __str__(self) -> str:
        return self.name


def _text(node: Any) -> str | None:
    return None if node.value is None else decode(node.value)[0]


def _tagged(node: Any) -> Iterator[tuple[str, RObject]]:
    while node is not None and node.info.type.name == "LIST":
        first, rest = node.value
        if node.tag is not None:
            yield _text(RObject.of(node.tag).node.value) or "", RObject.of(first)
        node = rest


def saved_objects(path: Path | RFile) -> dict[str, RObject]:
    """The objects of a file, by name. The one object of an .rds file has no name."""
    from rdata.parser import DEFAULT_ALTREP_MAP, parse_data

    if isinstance(path, RFile):
        return path.objects
    content = whole_bytes(path)

    def bounded(kind: bytes, state: Any) -> Any:
        """Refuse a sequence that is too long: R stores 1:n in a few bytes, however large n is."""
        if kind.startswith(b"compact") and state.value[0] > max(1e6, len(content)):
            raise ValueError(f"it declares a sequence of {state.value[0]:,.0f} numbers")
        return DEFAULT_ALTREP_MAP[kind](state)

    makers = {kind: partial(bounded, kind) for kind in DEFAULT_ALTREP_MAP}
    advice = "In R, save the network alone with saveRDS."
    with reading_as("an R file", path, advice), warnings.catch_warnings(action="ignore"):
        root = parse_data(content, altrep_constructor_dict=makers).object
    return dict(_tagged(root)) if content.startswith(b"RD") else {"": RObject.of(root)}
