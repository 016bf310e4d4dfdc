"""Operators: calls that take a formula, and change each of its terms."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Protocol

from pipeline.config.formula import Call

if TYPE_CHECKING:
    from pipeline.preprocess.model.terms import ModelTerm


class Within(Protocol):
    def __call__(self, formula: str, network: str | None = None) -> list[ModelTerm]:
        """The terms of a formula within the operator, perhaps for another kind of network."""


def _offset(call: Call, within: Within, network: str) -> list[ModelTerm]:
    return [replace(term, is_offset=True) for term in within(call.inside)]


OPERATORS: dict[str, Callable[[Call, Within, str], list[ModelTerm]]] = {"offset": _offset}
