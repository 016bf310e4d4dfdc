"""The value of a dyad row on a pair of nodes. It is zero wherever it needs a missing attribute."""

import numpy as np

from ergm_kernels import model as ops
from ergm_kernels.compiling.jit import inline, int64
from ergm_kernels.model import Model

EARTH_RADIUS = 6371.0  # km


@inline
def dyad_value(model: Model, row: np.void, i: int, j: int) -> float:
    op = row["op"]
    if op == ops.ONE:
        return 1.0
    if op > ops.DISTANCE:
        if op == ops.FACTORED:
            return _product(model, row["column"], row["second"], int64(i), int64(j))
        value = _rarer_value(model.attributes, model.list_starts, model.list_items, row, i, j)
        return 0.0 if np.isnan(value) else value
    return _common_value(model, row, i, j)


@inline
def _common_value(model: Model, row: np.void, i: int, j: int) -> float:
    op = row["op"]
    u, v = model.attributes[i, row["column"]], model.attributes[j, row["column"]]
    if op == ops.MATCH:
        return np.float64(u == v)
    if op == ops.MISMATCH:
        return np.float64(abs(u - v) > 0)
    if op == ops.SENDER:
        value = u
    elif op == ops.RECEIVER:
        value = v
    elif op == ops.PRODUCT:
        value = u * v
    else:
        value = abs(u - v)
    return 0.0 if np.isnan(value) else value


@inline
def _product(model: Model, first: int, count: int, i: int, j: int) -> float:
    total, earlier = 1.0, 0.0
    for place in range(first, first + count):
        row = model.factor_rows[place]
        if row.op < ops.PLUS:
            total = total * _factor_value(model, row, i, j) if total else 0.0
            total = 0.0 if np.isnan(total) else total
        elif row.op == ops.PLUS:
            total, earlier = 1.0, earlier + total
        elif row.op == ops.TURNED:
            i, j = j, i
        else:
            gap = earlier + total - row.number
            if not row.op & (ops.BELOW if gap < 0 else ops.ABOVE if gap > 0 else ops.AT):
                return 0.0
            total, earlier = 1.0, 0.0
    return total


@inline
def _factor_value(model: Model, row: np.void, i: int, j: int) -> float:
    op, number = row["op"], row["number"]
    if op in (ops.ONE, ops.CONSTANT):
        return 1.0 if op == ops.ONE else number
    if op <= ops.DISTANCE:
        return _common_value(model, row, i, j)
    if op < ops.FACTORED:
        return _rarer_value(model.attributes, model.list_starts, model.list_items, row, i, j)
    u = model.attributes[i, row["column"]]
    if op == ops.TABLED:
        place = number + u + model.attributes[j, row["second"]]
        return 0.0 if np.isnan(place) else model.tables[int(place)]
    gap = u - model.attributes[j, row["column"]]
    if op == ops.WITHIN:
        return np.float64(abs(gap) <= number)
    gap = gap if op == ops.EXCESS_POWER else -gap
    return gap**number if gap > 0 else 0.0


@inline
def _rarer_value(
    attributes: np.ndarray, starts: np.ndarray, items: np.ndarray, row: np.void, i: int, j: int
) -> float:
    op = row["op"]
    if op == ops.SELF:
        return np.float64(i == j)
    if op == ops.MINUS_TWO:
        return -2.0
    u, v = attributes[i, row["column"]], attributes[j, row["column"]]
    u2, v2 = attributes[i, row["second"]], attributes[j, row["second"]]
    if np.isnan(u + v):
        return 0.0
    if op == ops.SUM:
        return u + v
    if op == ops.SIGN:
        return np.sign(u - v)
    if op == ops.EXCESS:
        return max(u - v, 0.0)
    if op == ops.SHORTFALL:
        return max(v - u, 0.0)
    if op == ops.BOTH_MATCH:
        return np.float64(u == v and u2 == v2)
    if op == ops.AT_DISTANCE:
        return np.float64(abs(u - v) == u2)
    if op == ops.CROSS:
        return u * v2
    if op == ops.CROSS_EITHER_WAY:
        return max(u * v2, v * u2)
    if op == ops.EUCLIDEAN:
        depth = attributes[i, row["third"]] - attributes[j, row["third"]]
        return np.sqrt((u - v) ** 2 + (u2 - v2) ** 2 + depth**2)
    if op == ops.JACCARD:
        return _jaccard(starts, items, int(u), int(v))
    if op == ops.COVARIATE:
        return _listed_value(items, starts[int(u)], starts[int(u) + 1], j)
    distance = _great_circle(u, u2, v, v2)
    if op == ops.GREAT_CIRCLE:
        return distance
    return np.log(distance) if distance > 0 else 0.0


@inline
def _great_circle(
    latitude: float, longitude: float, to_latitude: float, to_longitude: float
) -> float:
    """By the haversine, which stays exact for places that are close."""
    half = np.pi / 360
    north, east = np.sin((latitude - to_latitude) * half), np.sin((longitude - to_longitude) * half)
    chord = north**2 + np.cos(2 * half * latitude) * np.cos(2 * half * to_latitude) * east**2
    return 2 * EARTH_RADIUS * np.arcsin(np.sqrt(1.0 if chord > 1 else chord))


@inline
def _jaccard(starts: np.ndarray, items: np.ndarray, first: int, second: int) -> float:
    a, a_end, b, b_end = starts[first], starts[first + 1], starts[second], starts[second + 1]
    members, shared = a_end - a + b_end - b, 0
    while a < a_end and b < b_end:
        gap = items[a].key - items[b].key
        shared += gap == 0
        a += gap <= 0
        b += gap >= 0
    return shared / (members - shared) if members else 1.0


@inline
def _listed_value(items: np.ndarray, low: int, high: int, key: int) -> float:
    while low < high:
        middle = (low + high) >> 1
        if items[middle].key == key:
            return items[middle].value
        low, high = (middle + 1, high) if items[middle].key < key else (low, middle)
    return 0.0
