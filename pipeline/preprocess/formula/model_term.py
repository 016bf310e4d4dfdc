"""One term of a model, from when it is read until its rows are built."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ergm_kernels import model as ops
from ergm_kernels.model import BOTH, IN, OUT, SAMPLED
from ergm_kernels.terms.forms import BINARY, COVARIATE, Dyad, Number, Special, TermKind
from pipeline.config.expressions import Constant, Expression, deparsed
from pipeline.config.formula import MAX_TERMS
from pipeline.errors import InputError
from pipeline.preprocess.formula.spelling import Attribute
from pipeline.preprocess.formula.vocabulary.builders import Order
from pipeline.preprocess.network import Network


class Filter(NamedTuple):
    """`F()`: a tie counts if what it adds to `term` is on one of the `sides` of the bound."""

    label: str  # goes before the names of the terms within it
    term: "ModelTerm"
    sides: int
    bound: float

    @property
    def attributes(self) -> tuple[Attribute, ...]:
        return self.term.attributes


class Subgraph(NamedTuple):
    """`S()`: a tie counts if it runs from one side to the other. The two may be the same."""

    label: str
    sides: tuple[Attribute | tuple[int, ...], ...]  # a binary attribute, or the nodes' numbers
    is_two_mode: bool

    @property
    def attributes(self) -> tuple[Attribute, ...]:
        return tuple(side for side in self.sides if isinstance(side, Attribute))


class ByNetwork(NamedTuple):
    """`N()`, or an operator of a series. Its expressions read the networks' own attributes."""

    text: str
    name: str
    label: str = ""
    lm: Expression = Constant(1.0)
    subset: Expression = Constant(True)
    offset: Expression = Constant(0.0)
    weights: Expression = Constant(1.0)

    @property
    def is_temporal(self) -> bool:
        return self.name != "N"

    @property
    def canonical(self) -> str:
        return f"{self.name}({', '.join(map(deparsed, (self.lm, self.subset, self.offset)))})"


@dataclass(frozen=True)
class ModelTerm:
    label: str  # as typed, until a formula's terms get statnet's names
    kind: TermKind = field(repr=False)
    number: Number = 0.0  # λ, or whichever number the kind takes
    attributes: tuple[Attribute, ...] = ()
    fixed: float | None = None
    listed: bool = True  # in model.terms, and not in model.fixed alone
    stands_for_levels: bool = False  # it becomes other terms once the levels are known
    selection: tuple[tuple[str, str], ...] = ()  # among those
    in_formula: bool = False  # and it is one of statnet's terms
    is_offset: bool = False
    is_curved: bool = False  # `number` is only where its decay starts
    is_decay: bool = False  # of the term before it
    says_fixed: bool = False
    cycle: int = 0  # the length, if it was typed as a cycle
    # The outermost first. Their attributes come before the term's own, until it is final.
    within: tuple[Filter | Subgraph, ...] = ()
    operator: ByNetwork | None = None  # around all of those
    # What the operator makes of a final term: a weight in each network, and where it is counted.
    weights: np.ndarray | None = field(default=None, compare=False)
    layer: int = SAMPLED
    # What a term that stands for others is to be built from, or the two sides of a product.
    order: Order | None = field(default=None, repr=False)
    factors: tuple[tuple["ModelTerm", ...], ...] = ()
    # Of a term that was built: statnet's name, its canonical one, and who needs each attribute.
    name: str = ""
    built_as: str = ""
    modes: tuple[int, ...] = ()
    lacking: tuple[tuple[str, np.ndarray], ...] | None = field(default=None, compare=False)

    @property
    def is_dyadic(self) -> bool:
        """Whether the statistic is a sum over pairs, of what each pair's own ties give."""
        return all(isinstance(row, Dyad) for row in self.kind.rows)

    @property
    def canonical(self) -> str:
        """A name that every spelling of this term shares."""
        arguments = [a._replace(column=a.column.casefold()).spelled for a in self.attributes]
        is_fitted = self.is_curved or self.is_decay
        arguments += ["fixed=FALSE" if is_fitted else repr(self.number)] * bool(self.kind.number)
        arguments += map("=".join, self.selection)
        name = f"{self.kind.name}({', '.join(arguments)})" if arguments else self.kind.name
        name += ".decay" * self.is_decay
        around = [self.operator.canonical] if self.operator else []
        return self.built_as or "~".join([*around, *(one.label for one in self.within), name])

    def modes_read(self, place: int) -> int:
        """The modes whose nodes need one of its attributes: OUT is the first, IN the second."""
        if self.modes:
            return self.modes[place]
        row = self.kind.rows[0]
        if isinstance(row, Special):
            of_neighbours = row.kind in (ops.LONE_MARK, ops.LONE_MARK_PATHS)
            return BOTH - row.modes if of_neighbours else row.modes
        ends = {ops.SENDER: OUT, ops.RECEIVER: IN, ops.CROSS: IN if place else OUT}
        return ends.get(row.op, BOTH) if isinstance(row, Dyad) else BOTH

    def lacking_in(self, network: Network) -> list[tuple[str, np.ndarray]]:
        """Each column that it reads, with the nodes at which that is read and missing."""
        if self.lacking is not None:
            return list(self.lacking)
        found = []
        for place, (column, kind, _) in enumerate(self.attributes):
            if kind == COVARIATE or not column:
                continue
            lacking = network.lacks(column)
            modes = np.split(lacking, [network.n_first_mode]) if network.n_first_mode else []
            for mode, of_mode in zip((OUT, IN), modes, strict=False):
                # No node is at a level of an attribute that its mode does not have.
                if not self.modes_read(place) & mode or (kind == BINARY and of_mode.all()):
                    of_mode[:] = False
            found.append((column, lacking))
        return found


def without_twins(terms: Iterable[ModelTerm]) -> list[ModelTerm]:
    """A key of model.fixed gives its value to the listed term that it means."""
    kept: dict[str, ModelTerm] = {}
    for term in terms:
        twin = kept.get(term.canonical)
        if twin and term.listed:
            raise InputError(
                f"model.terms holds one term twice, as {twin.label} and {term.label}. Remove one."
            )
        kept[term.canonical] = replace(twin, fixed=term.fixed) if twin else term
    check_count(len(kept))
    return list(kept.values())


def check_count(n_terms: int) -> None:
    if n_terms > MAX_TERMS:
        raise InputError(f"The model has {n_terms:,} terms or more; the limit is {MAX_TERMS}.")
