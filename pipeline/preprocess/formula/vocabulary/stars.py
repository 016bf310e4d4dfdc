"""Terms of a node's neighbours that also read attributes: degrees by level, and stars of a kind."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from ergm_kernels import model as ops
from ergm_kernels.model import BOTH, IN, OUT
from ergm_kernels.terms.filters import condition, filtered
from ergm_kernels.terms.forms import (
    CATEGORICAL,
    CONTINUOUS,
    COUNT,
    COVARIATE,
    DECAY,
    RANGE,
    Degree,
    Dyad,
    Number,
    Special,
    Step,
    stars_of,
)
from pipeline.config.expressions import as_text
from pipeline.preprocess.formula.selection import selected
from pipeline.preprocess.formula.spelling import numbers_of
from pipeline.preprocess.formula.vocabulary.building import Builder, Given, Part, count_by_network
from pipeline.preprocess.formula.vocabulary.categories import Column, Levels, grid_of


def _numbers(given: Given) -> list[Number]:
    kind, arguments = given.kind.number, given.arguments
    if kind == RANGE:
        return numbers_of(
            given.text, f"{arguments.get('from')}, {arguments.get('to', 'Inf')}", kind
        )
    typed = next((arguments[key] for key in ("d", "k", "decay") if key in given), "")
    return numbers_of(given.text, typed, kind) if kind else [0.0]


def _like_degree(given: Given, kind: int, op: int) -> list[Special]:
    """The plain term's degree rows, as special rows of another kind."""
    rows = [row for row in given.kind.rows if isinstance(row, Degree)]
    return [Special(kind, IN if row.at_receiver else OUT, op, step=row.step) for row in rows]


def _counts_isolates(given: Given, number: Number) -> bool:
    return given.kind.number in (COUNT, RANGE) and np.min(number) == 0


def _stem(given: Given, number: Number) -> str:
    name, kind = given.kind.name, given.kind.number
    if kind == RANGE:
        upper = "+" if number[1] > given.network.n_nodes else f"to{number[1]}"
        return f"{name.removesuffix('range')}{number[0]}{upper}"
    return name.replace("degree", "deg") + as_text(number) * bool(kind)


def _degrees_by(given: Given) -> Iterator[Part]:
    if given.truth("homophily"):
        yield from _among_the_like(given, "by", ".homophily")
        return
    if given.kind.number == DECAY and not given.truth("fixed"):
        raise given.fault("with an attribute, the decay must be given, with fixed=TRUE")
    key, ends = "by" if "by" in given else "attr", given.ends
    levels = given.levels(key, ends[0] if len(ends) == 1 else BOTH, "levels")
    rows, dot = (
        _like_degree(given, ops.WEIGHTED_DEGREE, ops.SENDER),
        given.kind.number in (COUNT, DECAY),
    )
    for (k, level), number in product(enumerate(levels.names), _numbers(given)):
        name = f"{_stem(given, number)}.{given.name(key)}{'.' * dot}{level}"
        at_level = (levels.values == levels.codes[k]) & given.network.of_modes(levels.modes)
        isolates = count_by_network(given.network, at_level) * _counts_isolates(given, number)
        yield Part(name, rows, [levels.indicator(k)], number, if_empty=isolates)


def _among_the_like(given: Given, key: str = "attr", suffix: str = "") -> Iterator[Part]:
    """Count only ties within a category. As in statnet, the levels left out form one more."""
    column, ends = given.levels(key, keys="levels").column(others=-1), given.ends
    n_nodes = count_by_network(given.network, given.of_mode(ends[0] if len(ends) == 1 else BOTH))
    for number in _numbers(given):
        yield Part(
            f"{_stem(given, number)}{suffix}.{given.name(key)}",
            _like_degree(given, ops.LIKE_NEIGHBOURS, ops.MATCH),
            [column],
            number,
            if_empty=n_nodes * _counts_isolates(given, number),
        )


def _stars(name: str, end: int, step: Step, leaves: Column, centres: Column | None = None) -> Part:
    """Sum a function of the number of neighbours at each level, over the nodes or the `centres`."""
    op, reads = (ops.SENDER, (1, 1, 0)) if centres else (ops.ONE, ())
    row = Special(ops.LIKE_NEIGHBOURS, end, op, step=step, reads=reads)
    return Part(name, [row], [leaves, centres] if centres else [leaves])


def _by_level(levels: Levels, apart: bool) -> list[tuple[str, Levels]]:
    if not apart:
        return [("", levels)]
    return [(f".{name}", levels.only(k)) for k, name in enumerate(levels.names)]


def _nodematch(given: Given) -> Iterator[Part]:
    (own,), alpha, beta = given.ends, given.number("alpha", 1), given.number("beta", 1)
    if not (0 <= alpha <= 1 and 0 <= beta <= 1) or max(alpha, beta) < 1:
        raise given.fault("alpha and beta are from 0 to 1, and only one of them may be below 1")
    key = "byb2attr" if own == OUT else "byb1attr"
    if alpha < 1 and key in given:
        raise given.fault(f"{key} is supported with beta, but not with alpha")
    centres: list[tuple[str, Column | None]] = [("", None)]
    if key in given:
        others = given.levels(key, BOTH - own)
        centres = [(f".{name}", others.indicator(k)) for k, name in enumerate(others.names)]

    def step(alike: np.ndarray, _: Number) -> np.ndarray:
        before = np.where(alike > 1, alike * np.maximum(alike - 1, 1) ** beta, 0)
        return np.asarray((np.where(alike > 0, (alike + 1) * alike**beta, 0) - before) / 2)

    for level, levels in _by_level(given.levels("attr", own, "levels keep"), given.truth("diff")):
        name = f"{given.kind.name}.{given.name('attr')}{level}"
        if alpha < 1:
            yield Part(name, [Special(ops.PATH_POWER, own, ops.MATCH)], [levels.column()], alpha)
        else:
            yield from (_stars(name + s, BOTH - own, step, levels.column(), c) for s, c in centres)


def _starmix(given: Given) -> Iterator[Part]:
    (own,), (size, *more) = given.ends, numbers_of(given.text, given.arguments["k"], COUNT)
    if more or not size:
        raise given.fault("k must be one number, 1 or more")
    centres, leaves = given.levels("attr", own), given.levels("attr", BOTH - own)
    stem, step = f"{given.kind.name}.{size}.{given.name('attr')}", stars_of(size)
    if not given.truth("diff", default=True):
        centres = centres.chosen(given.text, given.arguments, "base")
        for k, level in enumerate(centres.names):
            yield _stars(f"{stem}.{level}", own, step, leaves.column(), centres.indicator(k))
        return
    order = 1 if own == OUT else -1  # the first mode's levels change fastest
    first, second = (centres.names, leaves.names)[::order]
    cells = grid_of(given.text, first, second, symmetric=False).cells
    for k in selected(given.text, given.arguments, "base", [""] * len(cells)):
        a, b = cells[k][::order]
        name = f"{stem}.{centres.names[a]}.{leaves.names[b]}"
        yield _stars(name, own, step, leaves.only(b).column(), centres.indicator(a))


def _twostar(given: Given) -> Iterator[Part]:
    (own,), second = given.ends, "b2attr" if "b2attr" in given else "b1attr"
    modes = given.levels("b1attr", OUT, "b1levels"), given.levels(second, IN, "b2levels")
    centres, leaves = modes if own == OUT else modes[::-1]
    pairs = grid_of(given.text, leaves.names, leaves.names, symmetric=True).cells
    n_centres = len(grid_of(given.text, centres.names, [], symmetric=False).rows)
    row = Special(ops.WEIGHTED_PATH_SUM, BOTH - own, ops.CROSS_EITHER_WAY)
    for k in selected(given.text, given.arguments, "levels2 base", [""] * (len(pairs) * n_centres)):
        a, (b, c) = k % n_centres, pairs[k // n_centres]
        words = [given.kind.name, centres.attribute.name, centres.names[a], leaves.attribute.name]
        columns = [leaves.indicator(b), leaves.indicator(c), centres.indicator(a)]
        yield Part(".".join([*words, leaves.names[b], leaves.names[c]]), [row], columns)


def _diversity(given: Given) -> Iterator[Part]:
    ends, name = given.ends, f"{given.kind.name}.{given.name('attr')}"
    modes = BOTH - ends[0] if len(ends) == 1 else BOTH
    if given.kind.name.endswith("range"):
        rows = [Special(ops.NEIGHBOUR_RANGE, end) for end in ends]
        yield Part(name, rows, [given.column("attr", modes)])
        return
    either_way = len(ends) == 2 and given.network.directed
    kind = ops.LIKE_NEIGHBOURS_EITHER_WAY if either_way else ops.LIKE_NEIGHBOURS
    rows = [Special(kind, end, step=lambda alike, _: 1.0 * (alike == 0)) for end in ends]
    yield Part(name, rows, [given.levels("attr", modes, "levels").column()])


def _triangles(given: Given) -> Iterator[Part]:
    stem = given.kind.name
    shapes = {"ttriple": ops.TRANSITIVE, "ctriple": ops.CYCLIC}.get(stem)
    shapes = shapes or ops.CYCLIC | ops.TRANSITIVE * given.network.directed
    if stem == "localtriangle":
        near, covariate = given.attributes["x"], given.encoded[given.attributes["x"]]
        pairs = covariate.pairs
        is_symmetric = np.array_equal(pairs, np.unique(pairs[:, ::-1], axis=0))
        if not is_symmetric or not np.isin(covariate.weights, (0, 1)).all():
            raise given.fault("the neighbourhoods must be symmetric, with the values 0 and 1")
        row = Special(ops.WEIGHTED_TRIANGLES, op=ops.COVARIATE)
        yield Part(f"{stem}.{near.level or near.column}", [row], [given.column("x")], shapes)
        return
    row, apart = Special(ops.WEIGHTED_TRIANGLES, op=ops.MATCH), given.truth("diff")
    for level, own in _by_level(given.levels("attr", keys="levels"), apart):
        # In statnet's ttriple and ctriple, the levels left out form one more.
        column = own.column() if apart or stem == "triangle" else own.column(others=-1)
        yield Part(f"{stem}.{given.name('attr')}{level}", [row], [column], shapes)


def _closing_ties(given: Given) -> Iterator[Part]:
    """Count only ties within a category. As in statnet, the levels left out form one more."""
    alike = condition([Dyad(ops.MATCH)], ops.ABOVE)
    rows = [new for row in given.kind.rows for new in filtered(row, alike, False, False)]
    column = given.levels("attr", keys="levels").column(others=-1)
    yield Part(f"{given.kind.name}.{given.name('attr')}", rows, [column])


_CATEGORY = {"attr": CATEGORICAL}
BUILDERS = {
    "(i|o|b1|b2)?(degree|degrange|concurrent)|concurrentties": Builder(
        _degrees_by, {"by": CATEGORICAL}, when="by homophily", needs="by"
    ),
    "gw(i|o|b1|b2)?degree": Builder(_degrees_by, _CATEGORY, when="attr", needs="attr decay"),
    "(i|o|k|b1|b2)star": Builder(_among_the_like, _CATEGORY, when="attr", needs="k attr"),
    "b[12]nodematch": Builder(
        _nodematch, dict.fromkeys(("attr", "byb1attr", "byb2attr"), CATEGORICAL), needs="attr"
    ),
    "b[12]starmix": Builder(_starmix, _CATEGORY, needs="k attr"),
    "b[12]twostar": Builder(
        _twostar, dict.fromkeys(("b1attr", "b2attr"), CATEGORICAL), needs="b1attr"
    ),
    "triangle|[tc]triple": Builder(_triangles, _CATEGORY, when="attr levels", needs="attr"),
    "(transitive|cyclical)ties": Builder(
        _closing_ties, _CATEGORY, when="attr levels", needs="attr"
    ),
    "localtriangle": Builder(_triangles, {"x": COVARIATE}, needs="x"),
    r"\w+covrange": Builder(_diversity, {"attr": CONTINUOUS}, needs="attr"),
    r"\w+factordistinct": Builder(_diversity, _CATEGORY, needs="attr"),
}
