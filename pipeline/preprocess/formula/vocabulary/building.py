"""What a builder of terms is given, and what it gives back."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ergm_kernels.model import BOTH, IN, OUT
from ergm_kernels.terms.build import Lists, build_model
from ergm_kernels.terms.forms import CONTINUOUS, Count, Number, Row, Term, TermKind
from pipeline.config.arithmetic import Vector, vector_of
from pipeline.config.expressions import ExpressionError, unquoted
from pipeline.errors import InputError
from pipeline.preprocess.formula.spelling import Attribute, truth_of
from pipeline.preprocess.formula.vocabulary.categories import Column, Levels, levels_of
from pipeline.preprocess.network import Network
from pipeline.words import listing

if TYPE_CHECKING:
    from pipeline.preprocess.encode import Encoded


class Part(NamedTuple):
    """One statistic of a term."""

    name: str  # statnet's
    rows: Sequence[Row]
    columns: Sequence[Column] = ()
    number: Number = 0.0
    nonnegative: bool = True
    if_empty: Count = 0.0  # the statistic of each network with no ties
    digest: str = ""  # of any table that neither the arguments nor the columns determine


@dataclass(frozen=True)
class Given:
    """A term as it was typed, with the network and its attributes."""

    text: str
    kind: TermKind
    arguments: Mapping[str, str]
    attributes: Mapping[str, Attribute]  # by the argument that names each
    network: Network
    encoded: Mapping[Attribute, "Encoded"]

    def __contains__(self, key: str) -> bool:
        return key in self.arguments

    @property
    def ends(self) -> list[int]:
        """The ends of a tie that the term's name speaks of: OUT, IN or both."""
        prefix = self.kind.name.removeprefix("gw").removeprefix("node")
        if prefix.startswith(("b1", "o", "b2", "i")):
            return [OUT if prefix.startswith(("b1", "o")) else IN]
        return [OUT, IN]

    @property
    def is_symmetric(self) -> bool:
        """Whether the two ends of a tie cannot be told apart."""
        return not (self.network.directed or self.network.n_first_mode)

    def fault(self, words: str) -> InputError:
        return InputError(f"{self.text}: {words}.")

    def truth(self, key: str, default: bool = False) -> bool:
        return truth_of(self.text, key, self.arguments[key]) if key in self else default

    def vector(self, key: str) -> Vector:
        if key not in self:
            raise self.fault(f"{key} must be given")
        try:
            return vector_of(self.arguments[key])
        except ExpressionError as error:
            raise self.fault(f"cannot read {key}: {error}. Write out its value") from None

    def number(self, key: str, default: float | None = None) -> float:
        if key not in self and default is not None:
            return float(default)
        vector = self.vector(key)
        if vector.is_text or vector.array.size != 1 or not np.isfinite(vector.array).all():
            raise self.fault(f"{key} must be one number")
        return float(vector.array.item())

    def word(self, key: str, choices: Sequence[str]) -> str:
        """One of `choices`, which the argument may shorten. The first is the default."""
        word = unquoted(self.arguments.get(key, choices[0])).lower()
        found = [choice for choice in choices if choice.startswith(word)]
        if word not in choices and len(found) != 1:
            raise self.fault(f"{key} must be one of {listing(choices)}")
        return word if word in choices else found[0]

    def column(self, key: str, modes: int = BOTH) -> Column:
        return Column(self.attributes[key], self.encoded[self.attributes[key]], modes)

    def levels(self, key: str, modes: int = BOTH, keys: str = "") -> Levels:
        """The levels of the attribute `key`, less any that one of the arguments `keys` drops."""
        attribute, modes = self.attributes[key], modes if self.network.n_first_mode else BOTH
        levels = levels_of(attribute, self.encoded[attribute], self.network, modes)
        return levels.chosen(self.text, self.arguments, keys)

    def name(self, key: str) -> str:
        return self.attributes[key].name

    def of_mode(self, modes: int) -> slice:
        split = self.network.n_first_mode * (modes != BOTH)
        return slice(split, None) if modes == IN else slice(split or None)

    def values_on(self, part: Part, pairs: np.ndarray) -> np.ndarray:
        """What a tie of each pair adds to a statistic whose rows are all dyad rows."""
        from ergm_kernels.counting.changes import dyad_values

        network, places = self.network, tuple(range(len(part.columns)))
        attributes, lists = as_matrix([self.encoded[c.attribute] for c in part.columns], network)
        term = Term(replace(self.kind, rows=tuple(part.rows)), columns=places)
        model = build_model([term], attributes, network.directed, network.n_first_mode, lists)
        return dyad_values(model, pairs, False)[:, 0]

    def vertex_places(self) -> Column:
        return Column(Attribute("", CONTINUOUS, "place"), self.network.vertex_places)


def node_numbers(network: Network) -> np.ndarray:
    """Each node's number from 0: its place in its own network, or in a series its person's."""
    places, stack = network.vertex_places, network.stack
    if not stack:
        return places
    if stack.series:
        first = np.full(stack.person_of.max() + 1, len(places))
        np.minimum.at(first, stack.person_of, places)
        return np.unique(first[stack.person_of], return_inverse=True)[1]
    in_order = np.argsort(np.lexsort((places, stack.network_of)))
    return in_order - np.sort(stack.network_of).searchsorted(stack.network_of)


def count_by_network(network: Network, nodes: np.ndarray | slice) -> np.ndarray:
    """How many of these nodes each network has."""
    if not (stack := network.stack):
        return np.array([1.0 * len(network.ids[nodes])])
    return 1.0 * np.bincount(stack.network_of[nodes], minlength=len(stack.names))


def sizes_of(network: Network) -> tuple[np.ndarray, np.ndarray]:
    """Each network's number of nodes, and of nodes of a first mode."""
    first_mode = slice(network.n_first_mode)
    return count_by_network(network, slice(None)), count_by_network(network, first_mode)


def as_matrix(
    columns: Sequence["Encoded"], network: Network
) -> tuple[np.ndarray, dict[int, Lists]]:
    """The attributes as `build_model` takes them."""
    attributes, lists = np.empty((network.n_nodes, len(columns))), {}
    for place, column in enumerate(columns):
        attributes[:, place] = column.values
        if len(column.offsets):
            lists[place] = Lists(column.offsets, column.members, column.weights)
    return attributes, lists


class Builder(NamedTuple):
    build: Callable[[Given], Iterable[Part]]
    attributes: Mapping[str, str] = {}  # the kind of attribute that each such argument names
    # For a term that has a plain form too: it is built only if one of these arguments is given.
    when: str = ""
    needs: str = ""  # the arguments that must be given
