"""Terms that sum, over the ties, a function of the two ends' attributes."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ergm_kernels import model as ops
from ergm_kernels.model import BOTH, IN, OUT
from ergm_kernels.terms.forms import BINARY, CATEGORICAL, CONTINUOUS, COVARIATE, Dyad, product
from pipeline.config.expressions import as_text
from pipeline.config.formula import sides_of
from pipeline.preprocess.formula.selection import selected, selected_cells
from pipeline.preprocess.formula.spelling import Attribute
from pipeline.preprocess.formula.vocabulary.building import (
    Builder,
    Given,
    Part,
    count_by_network,
    node_numbers,
    sizes_of,
)
from pipeline.preprocess.formula.vocabulary.categories import Column, Levels, grid_of

_DIRECTIONS = ("t-h", "tail-head", "b1-b2", "h-t", "head-tail", "b2-b1")


def constant(value: float) -> Dyad:
    return product(Dyad(ops.CONSTANT, number=value))


def tabled_row(table: np.ndarray) -> Dyad:
    """Look a tie up by its term's first two columns: where a row starts, and a place in it."""
    return product(Dyad(ops.TABLED, table=table.ravel()))


def _density(given: Given) -> Iterator[Part]:
    (n_nodes, first), name, stack = sizes_of(given.network), given.kind.name, given.network.stack
    ends = 1 if given.network.directed else 2
    pairs = first * (n_nodes - first) if first.any() else n_nodes * (n_nodes - 1) / ends
    each = 1 / pairs.clip(1) if name == "density" else ends / n_nodes.clip(1)
    if stack:
        column = Column(Attribute("", CONTINUOUS, name), each[stack.network_of])
        yield Part(name, [Dyad(ops.SENDER)], [column])
    else:
        yield Part(name, [constant(each[0])])


def _power(given: Given, least: float) -> tuple[float, str]:
    power = given.number("pow", 1)
    if not least <= power <= 100:
        raise given.fault(f"pow must be {'above 0' if least else '0 or more'}, and at most 100")
    return power, as_text(power) * (power != 1)


def _powers(power: float, excess: float, shortfall: float) -> list[Dyad]:
    """Rows for |u − v| to a power, with one weight where u is the greater and one where v is."""
    return [
        product(Dyad(op, reads=(0,), number=power), *[constant(weight)] * (weight != 1))
        for op, weight in ((ops.EXCESS_POWER, excess), (ops.SHORTFALL_POWER, shortfall))
        if weight
    ]


def _absdiff(given: Given) -> Iterator[Part]:
    power, shown = _power(given, 1e-300)
    yield Part(f"absdiff{shown}.{given.name('attr')}", _powers(power, 1, 1), [given.column("attr")])


def _diff(given: Given) -> Iterator[Part]:
    (power, shown), direction = _power(given, 0), given.word("dir", _DIRECTIONS)
    action = given.word("sign.action", ("identity", "abs", "posonly", "negonly"))
    if action in ("identity", "negonly") and not power.is_integer():
        raise given.fault("a negative difference needs a whole number for pow")
    negative = -1.0 if power % 2 or not power else 1.0  # the power 0 gives the sign
    by_action = {"identity": (1, negative), "abs": (1, 1), "posonly": (1, 0)}
    weights = by_action.get(action, (0, negative))[:: 1 if direction in _DIRECTIONS[:3] else -1]
    rows, columns = _powers(power, *weights), [given.column("attr")]
    if given.is_symmetric and weights[0] != weights[1]:  # statnet's tail is the earlier vertex
        columns.append(given.vertex_places())
        rows = [
            product(Dyad(op, reads=(1,)), row)
            for op, own in ((ops.SHORTFALL_POWER, weights), (ops.EXCESS_POWER, weights[::-1]))
            for row in _powers(power, *own)
        ]
    words = [f"diff{shown}", action * (action != "identity"), direction * (action != "abs")]
    name = ".".join([*filter(None, words), given.name("attr")])
    yield Part(name, rows, columns, nonnegative=min(weights) >= 0)


def _smalldiff(given: Given) -> Iterator[Part]:
    cutoff = given.number("cutoff")
    row = product(Dyad(ops.WITHIN, number=cutoff))
    yield Part(f"smalldiff.{given.name('attr')}{as_text(cutoff)}", [row], [given.column("attr")])


def _attrcov(given: Given) -> Iterator[Part]:
    rows, columns, matrix = given.levels("attr", OUT), given.levels("attr", IN), given.vector("mat")
    table = matrix.array.reshape(len(matrix.array), -1) if matrix.array.size else matrix.array
    if matrix.is_text or table.shape != (len(rows), len(columns)) or not np.isfinite(table).all():
        raise given.fault(f"mat must hold numbers, and be {len(rows)} by {len(columns)}")
    if given.is_symmetric and (table != table.T).any():
        raise given.fault("mat must be symmetric, since the ties have no direction")
    name, places = f"attrcov.{given.name('attr')}", [rows.places(len(columns)), columns.places()]
    yield Part(name, [tabled_row(table)], places, nonnegative=bool((table >= 0).all()))


def _mm(given: Given) -> Iterator[Part]:
    *before, last = sides_of(given.arguments.get("levels", "TRUE"))
    sides: list[Levels | None] = []
    for key, mode, value in (("row", OUT, "".join(before) or last), ("col", IN, last)):
        choice = {} if value in (".", "NULL") else {"levels": value}
        levels = given.levels(key, mode) if key in given.attributes else None
        sides.append(levels and levels.chosen(given.text, choice, "levels"))
    names = [
        ["."] if side is None else [f"{side.attribute.name}={name}" for name in side.names]
        for side in sides
    ]
    same = given.attributes.get("row") == given.attributes.get("col")
    if same and given.is_symmetric and names[0] != names[1]:
        raise given.fault("the ties have no direction, so both sides need the same levels")
    first, second = (["."] if side is None else side.names for side in sides)
    grid = grid_of(given.text, first, second, same and given.is_symmetric)
    for cell in selected_cells(given.text, given.arguments, grid):
        name = f"mm[{names[0][cell[0]]},{names[1][cell[1]]}]"
        columns = [side.indicator(k) for side, k in zip(sides, cell, strict=True) if side]
        if len(columns) == 1:
            rows = [
                Dyad(ops.SUM if given.is_symmetric else ops.SENDER if sides[0] else ops.RECEIVER)
            ]
        elif grid.symmetric and cell[0] > cell[1]:  # statnet has no such cell, and counts 0
            rows = [constant(0)]
        elif given.is_symmetric and not same:
            rows = [
                product(Dyad(ops.SENDER, reads=(k,)), Dyad(ops.RECEIVER, reads=(1 - k,)))
                for k in range(2)
            ]
        else:
            rows = [Dyad(ops.CROSS)]
        yield Part(name, rows, columns)


def _mutual(given: Given) -> Iterator[Part]:
    if ("same" in given) == ("by" in given):
        raise given.fault("give either same or by")
    key, op = ("same", ops.PRODUCT) if "same" in given else ("by", ops.SUM)
    levels = given.levels(key, keys="levels keep")
    for k, level in enumerate(levels.names):
        name = f"mutual.{key}.{given.name(key)}.{level}"
        yield Part(name, [Dyad(op, mutual_only=True)], [levels.indicator(k)])


def _asymmetric(given: Given) -> Iterator[Part]:
    levels, name = given.levels("attr", keys="levels keep"), f"asymmetric.{given.name('attr')}"
    rows = [Dyad(ops.MATCH), replace(product(Dyad(ops.MATCH), constant(-2)), mutual_only=True)]
    if not given.truth("diff"):
        yield Part(name, rows, [levels.column()])
        return
    for k, level in enumerate(levels.names):
        yield Part(f"{name}.{level}", rows, [levels.only(k).column()])


def _sociality(given: Given) -> Iterator[Part]:
    """With an attribute, only a node's ties within its own category count."""
    mode = given.ends[0] if len(given.ends) == 1 else BOTH
    places, name = node_numbers(given.network), given.kind.name
    own = np.unique(places[given.of_mode(mode)]).tolist()
    if mode == IN and "nodes" in given and given.vector("nodes").as_is:
        raise given.fault("give the places of the nodes within their mode, without I()")
    numbers = [str(place + 1) for place in own]
    for k in selected(given.text, given.arguments, "nodes base", numbers, skip=1):
        node = Column(Attribute("", BINARY, numbers[k]), places == own[k])
        if "attr" not in given:
            yield Part(
                f"{name}{numbers[k]}", [Dyad(ops.SENDER if mode == OUT else ops.RECEIVER)], [node]
            )
            continue
        row = product(Dyad(ops.SUM, reads=(0,)), Dyad(ops.MATCH, reads=(1,)))
        category = given.levels("attr", keys="levels").column(others=-1)
        yield Part(f"{name}{numbers[k]}.{given.name('attr')}", [row], [node, category])


def covariate_column(
    given: Given, name: str, pairs: np.ndarray, values: np.ndarray, both_ways: bool = False
) -> Column:
    """A new covariate, of those `pairs` whose value is not 0. `name` tells it from any other."""
    from pipeline.preprocess.encode import encode_covariate

    network, kept = replace(given.network, directed=not both_ways), values != 0
    return Column(
        Attribute("", COVARIATE, name), encode_covariate(network, pairs[kept], values[kept], [])
    )


def _dyadcov(given: Given) -> Iterator[Part]:
    attribute = given.attributes["x"]
    name, covariate = f"dyadcov.{attribute.level or attribute.column}", given.encoded[attribute]
    pairs, values = covariate.pairs, np.asarray(covariate.weights)
    nonnegative = bool((values >= 0).all())
    if not given.network.directed:
        yield Part(name, [Dyad(ops.COVARIATE)], [given.column("x")], nonnegative=nonnegative)
        return
    senders, receivers = given.network.vertex_places[pairs.T]
    upper, above = pairs[senders < receivers], values[senders < receivers]
    lower, below = pairs[senders > receivers], values[senders > receivers]
    if {*zip(*upper.T, above, strict=True)} != {*zip(*lower.T[::-1], below, strict=True)}:
        raise given.fault("the covariate must be symmetric. For one that is not, use edgecov")
    mutual, less = Dyad(ops.COVARIATE, True), Dyad(ops.COVARIATE, True, reads=(1,))
    yield Part(f"{name}.mutual", [mutual], [given.column("x")], nonnegative=nonnegative)
    negated = covariate_column(given, f"−{attribute}", upper, -above, both_ways=True)
    # statnet's utri counts the arcs from a later vertex to an earlier one.
    for half, own in (("utri", (lower, below)), ("ltri", (upper, above))):
        columns = [covariate_column(given, f"{attribute}, {half}", *own), negated]
        yield Part(f"{name}.{half}", [Dyad(ops.COVARIATE), less], columns, nonnegative=nonnegative)


def _hamming(given: Given) -> Iterator[Part]:
    attribute = given.attributes["x"]
    pairs, tied = given.encoded[attribute].pairs, given.encoded[attribute].weights != 0
    column = covariate_column(given, f"−2 × {attribute}", pairs, -2.0 * np.asarray(tied))
    ties = count_by_network(given.network, pairs[tied, 0]) / (1 if given.network.directed else 2)
    rows = [Dyad(ops.ONE), Dyad(ops.COVARIATE)]
    yield Part(f"hamming.{attribute.column}", rows, [column], nonnegative=False, if_empty=ties)


_NUMBER, _CATEGORY = {"attr": CONTINUOUS}, {"attr": CATEGORICAL}
BUILDERS = {
    "density|meandeg": Builder(_density),
    "absdiff": Builder(_absdiff, _NUMBER, when="pow", needs="attr"),
    "diff": Builder(_diff, _NUMBER, needs="attr"),
    "smalldiff": Builder(_smalldiff, _NUMBER, needs="attr cutoff"),
    "attrcov": Builder(_attrcov, _CATEGORY, needs="attr mat"),
    "mm": Builder(_mm, {"row": CATEGORICAL, "col": CATEGORICAL}, needs="attrs"),
    "mutual": Builder(_mutual, {"same": CATEGORICAL, "by": CATEGORICAL}, when="by diff"),
    "asymmetric": Builder(_asymmetric, _CATEGORY, when="attr", needs="attr"),
    "sociality": Builder(_sociality, _CATEGORY, when="attr levels", needs="attr"),
    "b[12]sociality": Builder(_sociality),
    "dyadcov": Builder(_dyadcov, {"x": COVARIATE}, needs="x"),
    "hamming": Builder(_hamming, {"x": COVARIATE}, needs="x"),
}
