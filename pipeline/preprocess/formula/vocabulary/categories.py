"""The levels of a category in statnet's order, and the cells of a table of two."""

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ergm_kernels.model import BOTH, IN
from ergm_kernels.terms.forms import BINARY, CATEGORICAL
from pipeline.errors import InputError
from pipeline.preprocess.formula.selection import Grid, selected
from pipeline.preprocess.formula.spelling import Attribute
from pipeline.preprocess.network import Network

if TYPE_CHECKING:  # workers import this module, and start sooner without the readers
    from pipeline.preprocess.encode import Encoded

MOST_MIXED = 300  # the levels on each side of a table
_MARKS = "\t _-–—,;:!?.'‘’\"“”()[]{}@*/\\&#%`^+±<=>|~≤≥$£€"  # in R's order, before the digits
_AS_PLAIN = str.maketrans({"æ": "ae", "œ": "oe", "ø": "o", "ł": "l", "đ": "d"})


class Column(NamedTuple):
    """A column of the model's attribute matrix. Its attribute tells it from any other."""

    attribute: Attribute
    values: "np.ndarray | Encoded"
    modes: int = BOTH  # whose nodes need a value: OUT for the first, IN for the second


@dataclass(frozen=True)
class Levels:
    attribute: Attribute
    modes: int
    values: np.ndarray  # each node's code; NaN if it has none
    codes: list[int]  # of the levels, in order
    names: list[str]
    sizes: list[int]

    def __len__(self) -> int:
        return len(self.codes)

    def chosen(self, text: str, given: Mapping[str, str], keys: str, skip: int = 0) -> "Levels":
        """Keep the levels that one of the arguments `keys` asks for, or all but `skip` of them."""
        places = selected(text, given, keys, self.names, skip, self.sizes)
        codes, names, sizes = (self.codes, self.names, self.sizes)
        return replace(
            self,
            codes=[codes[k] for k in places],
            names=[names[k] for k in places],
            sizes=[sizes[k] for k in places],
        )

    def indicator(self, place: int) -> Column:
        attribute = Attribute(self.attribute.column, BINARY, self.names[place])
        return Column(attribute, self.values == self.codes[place], self.modes)

    def only(self, place: int) -> "Levels":
        return replace(self, codes=[self.codes[place]], names=[self.names[place]])

    def column(self, others: float = np.nan) -> Column:
        """The codes of these levels. Nodes of any other level get the code `others`."""
        level = ", ".join(self.names) + " and the rest" * (not np.isnan(others))
        is_kept = np.isin(self.values, self.codes) | np.isnan(self.values)
        attribute = Attribute(self.attribute.column, CATEGORICAL, level)
        return Column(attribute, np.where(is_kept, self.values, others), self.modes)

    def places(self, stride: int = 1) -> Column:
        """Each node's place among these levels, times `stride`."""
        by_code = np.full(int(np.nanmax(self.values)) + 2, np.nan)
        by_code[self.codes] = stride * np.arange(len(self))
        attribute = Attribute(self.attribute.column, CATEGORICAL, f"{self.modes}, {stride} × place")
        return Column(
            attribute, by_code[np.nan_to_num(self.values, nan=-1).astype(int)], self.modes
        )


def levels_of(
    attribute: Attribute, category: "Encoded", network: Network, modes: int, as_in_r: bool = True
) -> Levels:
    """The levels that the nodes of some modes have."""
    from pipeline.preprocess.read.values import is_number

    split, names = network.n_first_mode * (modes != BOTH), category.levels
    own = category.values[split:] if modes == IN else category.values[: split or None]
    codes, sizes = np.unique(own[~np.isnan(own)].astype(int), return_counts=True)
    ranks = {level: k for k, level in enumerate(network.level_orders.get(attribute.column, []))}
    order = list(range(len(codes)))
    if ranks:
        order.sort(key=lambda k: ranks.get(names[codes[k]], len(ranks)))
    elif as_in_r and not all(map(is_number, names)):
        order.sort(key=lambda k: as_r_sorts(names[codes[k]]))
    kept = codes[order].tolist()
    return Levels(
        attribute, modes, category.values, kept, [names[k] for k in kept], sizes[order].tolist()
    )


def grid_of(text: str, rows: Sequence[str], columns: Sequence[str], symmetric: bool) -> Grid:
    advice = "Merge some, choose some with levels=, or use nodematch."
    check_size(text, max(len(rows), len(columns)), MOST_MIXED, advice)
    return Grid(rows, columns, symmetric)


def check_size(text: str, count: int, limit: int, advice: str) -> None:
    if count > limit:
        raise InputError(
            f"{text}: the attribute has {count:,} values; the limit is {limit:,}. {advice}"
        )


def as_r_sorts(text: str) -> tuple[list[int], str, str]:
    """A key for R's order in an English locale: by marks, digits and letters; accents; case."""
    parts = unicodedata.normalize("NFD", text)
    plain = (c for c in parts.casefold().translate(_AS_PLAIN) if not unicodedata.combining(c))
    ranks = [_MARKS.index(c) - len(_MARKS) if c in _MARKS else ord(c) for c in plain]
    return ranks, parts.casefold(), parts.swapcase()
