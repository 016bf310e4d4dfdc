"""Terms within `N()`, and within the operators of a series: one for each column of their `lm`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ergm_kernels.model import DIFFERENCE, INTERSECTION, SAMPLED, UNION
from pipeline.config.arithmetic import Vector, as_vector, is_constant, value_of
from pipeline.config.expressions import Expression, ExpressionError, deparsed, names_in
from pipeline.errors import InputError, did_you_mean
from pipeline.preprocess.encode import variable_of
from pipeline.preprocess.formula.linear_model import linear_model
from pipeline.preprocess.formula.model_term import ByNetwork, ModelTerm
from pipeline.preprocess.formula.statnet_names import statnet_name
from pipeline.preprocess.network import Network, Stack
from pipeline.preprocess.read.values import examples
from pipeline.words import counted, listing

_LAYERS = {"Form": UNION, "Persist": INTERSECTION, "Diss": INTERSECTION, "Change": DIFFERENCE}


def in_each_network(
    own: ByNetwork, terms: Sequence[ModelTerm], network: Network
) -> list[ModelTerm]:
    """Put final terms within an operator. An offset of its own becomes terms fixed at 1."""
    if not (stack := network.stack):
        raise InputError(
            f"{own.name}() needs several networks, and there is one. List their files in "
            "network.edges, or name the column that tells them apart in network.by."
        )
    try:
        columns, offset = _Design(own, network, stack).columns_and_offset()
    except ExpressionError as error:
        raise InputError(f"{own.text}: {error}.") from None
    found = []
    for term in terms:
        if term.is_curved and (list(columns) != ["1"] or offset.any()):
            raise InputError(
                f"{own.text}: a decay cannot be estimated for an effect that varies between "
                f"networks. Give {term.label} a decay, and fixed=TRUE."
            )
        found += [_weighted(own, term, *column, network) for column in columns.items()]
        if offset.any():
            fixed = replace(term, fixed=1.0, is_offset=False)
            found.append(_weighted(own, fixed, "offset", offset, network))
    return found


def _weighted(
    own: ByNetwork, term: ModelTerm, column: str, weights: np.ndarray, network: Network
) -> ModelTerm:
    assert network.stack
    inner, counts = statnet_name(term, network.directed), weights[network.stack.network_of] != 0
    return replace(
        term,
        operator=own,
        name=f"{own.name}({own.label}{',' * bool(own.label)}{column})~{inner}",
        built_as=f"{own.canonical}[{column}]~[{term.canonical}]",
        weights=-weights if own.name == "Diss" else weights,
        lacking=tuple((name, nodes & counts) for name, nodes in term.lacking_in(network)),
        layer=_LAYERS.get(own.name, SAMPLED),
    )


class _Design:
    """An operator's arguments, worked out on the networks' attributes."""

    def __init__(self, own: ByNetwork, network: Network, stack: Stack) -> None:
        self._own, self._names = own, np.array(stack.names, object)
        # As the nodes of a network, they pass the checks that any attribute must.
        self._table = Network(
            self._names, network.arcs[:0], stack.attributes, settings=network.settings
        )
        self._supplied = {
            "n": np.bincount(stack.network_of),
            ".NetworkID": np.arange(len(stack.names)) + 1,
            ".NetworkName": self._names,
        }
        self._chosen = np.ones(len(stack.names), bool)

    def columns_and_offset(self) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Each has a weight for every network, which is 0 outside the subset."""
        own = self._own
        if not np.isin(weights := self._values(own.weights).numbers, (0, 1)).all():
            raise ExpressionError("as in ergm.multi, each of the weights must be 0 or 1")
        self._chosen = chosen = self._subset() & (weights == 1)
        if not chosen.any():
            raise ExpressionError("it chooses no network")
        columns, offsets = linear_model(own.lm, self._values)
        offsets.append(self._values(own.offset))
        if any(one.array.ndim > 1 for one in offsets):
            raise ExpressionError("the offset must be one number for each network")
        table = np.zeros((len(columns) + 1, len(chosen)))
        for row, values in zip(table, columns.values(), strict=False):
            row[chosen] = values
        table[-1, chosen] = sum(one.numbers for one in offsets)
        if not (columns or table.any()):
            raise ExpressionError("lm leaves no effect to estimate")
        _check_rank(list(columns), table[:-1, chosen])
        return dict(zip(columns, table, strict=False)), table[-1]

    def _subset(self) -> np.ndarray:
        vector, numbers = self._evaluated(self._own.subset), self._supplied[".NetworkID"]
        if vector.is_logical:
            vector = vector._replace(array=np.resize(vector.array, len(numbers)))
            return self._complete(self._own.subset, vector).array == 1
        if np.isin(abs(vector.numbers), numbers).all() and len(set(vector.array > 0)) == 1:
            return np.isin(numbers, abs(vector.array)) == (vector.array[0] > 0)
        raise ExpressionError(f"subset must be a test, or numbers from 1 to {len(numbers):,}")

    def _values(self, tree: Expression) -> Vector:
        """An expression's value in each of the chosen networks."""
        vector = self._evaluated(tree)
        if len(vector.array) not in (1, count := len(self._names)):
            raise ExpressionError(
                f"{deparsed(tree)} must have a value for each of {count} networks"
            )
        every = np.broadcast_to(vector.array, (count, *vector.array.shape[1:]))
        return self._complete(tree, vector._replace(array=every[self._chosen]))

    def _complete(self, tree: Expression, vector: Vector) -> Vector:
        lacking = vector.missing if vector.is_text else ~np.isfinite(vector.array)
        if len(names := self._names[self._chosen][np.unique(np.nonzero(lacking)[0])]):
            raise ExpressionError(f"{deparsed(tree)} has no value for network {examples(names)}")
        return vector

    def _evaluated(self, tree: Expression) -> Vector:
        variables, known = {}, dict.fromkeys([*self._table.attributes, *self._supplied])
        for name in names_in(tree):
            if name in self._supplied:
                variables[name] = as_vector(self._supplied[name])
            elif name in known:
                variables[name] = variable_of(self._table, name, [])
            elif not is_constant(name):
                raise ExpressionError(
                    f"the networks have no attribute {name!r}.{did_you_mean(name, known)} They "
                    f"have {listing(known)}. Give more in network.network_attributes"
                )
        return value_of(tree, variables)


def _check_rank(names: list[str], columns: np.ndarray) -> None:
    scaled = columns / np.maximum(abs(columns).max(axis=1, keepdims=True), np.finfo(float).tiny)
    for count, name in enumerate(names, 1):
        if np.linalg.matrix_rank(scaled[:count], rtol=1e-9) < count:
            why = (
                f"follows from {listing(names[: count - 1])}" if scaled[count - 1].any() else "is 0"
            )
            raise ExpressionError(
                f"lm's column {name} {why} in {counted(columns.shape[1], 'network')}, so its "
                "effect cannot be estimated. Take it out of lm"
            )
