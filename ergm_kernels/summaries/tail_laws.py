"""Maximum likelihood and Kolmogorov-Smirnov distances for the tail of a degree distribution.

Data are the distinct positive `degrees`, rising, and the `counts` of nodes with each, as floats.
A law is a row of four numbers, which only this module reads.
"""

from math import erfc, exp, expm1, inf, log, log1p, pi, sqrt

import numpy as np

from ergm_kernels.compiling.jit import inner, kernel

POWER_LAW, LOG_NORMAL = 0, 1

# (α, x_min, 0, 0), or (a, b, centre, spread) for a log-normal whose v = (ln x − centre) / spread
# has density ∝ exp(−a v − b v²). In a and b the likelihood is nearly quadratic, and it stays so
# where μ and σ run off to infinity, as they do when the data follow a power law (b → 0).
Law = tuple[float, float, float, float]

_SMALLEST_B = 2e-4  # σ is then 50 times the spread of ln x
_STEP = 1e-4  # for finite differences
_GAIN_WANTED = 1e-9  # in log-likelihood per node
# B₂ₖ / (2k)!, for the Euler-Maclaurin formula.
_BERNOULLI = (1 / 12, -1 / 720, 1 / 30240, -1 / 1209600, 1 / 47900160, -691 / 1307674368000)


def parameters(family: int, law: Law) -> dict[str, float]:
    if family == POWER_LAW:
        return {"alpha": law[0]}
    a, b, centre, spread = law
    return {"mu": centre - spread * a / (2 * b), "sigma": spread / sqrt(2 * b)}


@inner
def _log_zeta(alpha: float, x: float) -> float:
    """ln Σ (1 + k/x)^−α over k ≥ 0: Hurwitz's zeta over its first term, which cannot underflow."""
    total, y, term = 0.0, x, 1.0
    while y < 2 * alpha + 12 and term > 1e-18:
        total += term
        y += 1
        term = (x / y) ** alpha
    rest, factor = y / (alpha - 1) + 0.5, alpha / y
    for k in range(len(_BERNOULLI)):
        rest += _BERNOULLI[k] * factor
        factor *= (alpha + 2 * k + 1) * (alpha + 2 * k + 2) / (y * y)
    return log(total + term * rest)


@inner
def _log_normal_beyond(a: float, b: float, v: float) -> float:
    """ln ∫ exp(−a t − b t²) dt from v on, less a constant that depends on b alone."""
    z = (a + 2 * b * v) / (2 * sqrt(b))
    if z < 20:
        scaled = log(erfc(z)) + z * z
    else:
        w = 1 / (2 * z * z)
        series = -w * (1 - 3 * w * (1 - 5 * w * (1 - 7 * w * (1 - 9 * w * (1 - 11 * w)))))
        scaled = log1p(series) - log(z * sqrt(pi))
    return scaled - v * (a + b * v)


@inner
def _log_from(family: int, law: Law, x: float) -> float:
    """ln P(X ≥ x), less a constant."""
    if family == POWER_LAW:
        return _log_zeta(law[0], x) - law[0] * log(x / law[1])
    a, b, centre, spread = law
    return _log_normal_beyond(a, b, (log(x - 0.5) - centre) / spread)


@kernel
def _cells(degrees: np.ndarray) -> np.ndarray:
    """For each x, the range of ln y where y rounds to x: its middle, width, and ln width."""
    cells = np.empty((len(degrees), 3))
    for k in range(len(degrees)):
        width = log1p(1 / (degrees[k] - 0.5))
        cells[k, 0], cells[k, 1], cells[k, 2] = log(degrees[k] - 0.5) + width / 2, width, log(width)
    return cells


@inner
def _log_normal_total(law: Law, cells: np.ndarray, counts: np.ndarray) -> float:
    """Σ counts × ln P(X = x), less the constant of `_log_from` for each."""
    a, b, centre, spread = law
    constant, total = log(2 * sqrt(b / pi) / spread), 0.0
    for k in range(len(counts)):
        v, width = (cells[k, 0] - centre) / spread, cells[k, 1] / spread
        slope = a + 2 * b * v
        if width**2 * (slope**2 + 2 * b) < 1e-3:  # the midpoint rule, corrected, is good to 1e-8
            term = constant + cells[k, 2] - v * (a + b * v) + width**2 * (slope**2 - 2 * b) / 24
        else:
            side = 1 if slope > 0 else -1  # subtract within the smaller tail, which is accurate
            near = _log_normal_beyond(side * a, b, side * v - width / 2)
            far = _log_normal_beyond(side * a, b, side * v + width / 2)
            term = near + log(-expm1(far - near))
        total += counts[k] * term
    return total


@inner
def _fit_power_law(degrees: np.ndarray, counts: np.ndarray) -> Law:
    x_min, n, mean_log = degrees[0], 0.0, 0.0
    for k in range(len(degrees)):
        n += counts[k]
        mean_log += counts[k] * log(degrees[k] / x_min)
    mean_log /= n
    # Newton's method. The likelihood is concave and this start is below its maximum, where the
    # curvature is greater, so the steps never overshoot.
    alpha = 1 + 1 / (mean_log + log1p(1 / x_min))
    for _ in range(100):
        h = _STEP * (alpha - 1)
        below, above = _log_zeta(alpha - h, x_min), _log_zeta(alpha + h, x_min)
        slope = (below - above) / (2 * h) - mean_log
        change = slope * h * h / (below - 2 * _log_zeta(alpha, x_min) + above)
        alpha += change
        if slope * change < _GAIN_WANTED:
            break
    return alpha, x_min, 0.0, 0.0


@inner
def _mean_log_likelihood(
    a: float,
    b: float,
    centre: float,
    spread: float,
    x_min: float,
    n: float,
    cells: np.ndarray,
    counts: np.ndarray,
) -> float:
    law = (a, b, centre, spread)
    return _log_normal_total(law, cells, counts) / n - _log_from(LOG_NORMAL, law, x_min)


@inner
def _fit_log_normal(x_min: float, cells: np.ndarray, counts: np.ndarray, a: float, b: float) -> Law:
    """Newton's method from a and b, with b kept above its floor."""
    n = centre = spread = 0.0
    for k in range(len(counts)):
        n += counts[k]
        centre += counts[k] * cells[k, 0]
    centre /= n
    for k in range(len(counts)):
        spread += counts[k] * (cells[k, 0] - centre) ** 2
    data = (centre, sqrt(spread / n), x_min, n, cells, counts)

    h, here = _STEP, _mean_log_likelihood(a, b, *data)
    for _ in range(100):
        a_up, a_down = _mean_log_likelihood(a + h, b, *data), _mean_log_likelihood(a - h, b, *data)
        b_up, b_down = _mean_log_likelihood(a, b + h, *data), _mean_log_likelihood(a, b - h, *data)
        slope_a, slope_b = (a_up - a_down) / (2 * h), (b_up - b_down) / (2 * h)
        aa = max((2 * here - a_up - a_down) / h**2, 1e-3)
        bb = (2 * here - b_up - b_down) / h**2
        ab = (a_up + b_up - here - _mean_log_likelihood(a + h, b + h, *data)) / h**2
        change_b = (slope_b - slope_a * ab / aa) / max(bb - ab * ab / aa, 1e-3)
        change_b = max(change_b, _SMALLEST_B - b)
        change_a = (slope_a - ab * change_b) / aa
        while slope_a * change_a + slope_b * change_b > _GAIN_WANTED:
            there = _mean_log_likelihood(a + change_a, b + change_b, *data)
            if there > here:
                break
            change_a, change_b = change_a / 2, change_b / 2
        else:
            break
        a, b, here = a + change_a, b + change_b, there
    return a, b, data[0], data[1]


@inner
def _distance(
    family: int, law: Law, degrees: np.ndarray, counts: np.ndarray, enough: float
) -> float:
    """The largest gap between the two distribution functions, or the first beyond `enough`."""
    n = 0.0
    for k in range(len(counts)):
        n += counts[k]
    whole, left, largest = _log_from(family, law, degrees[0]), n, 0.0
    for k in range(len(degrees)):
        before = abs(exp(_log_from(family, law, degrees[k]) - whole) - left / n)
        left -= counts[k]
        after = abs(exp(_log_from(family, law, degrees[k] + 1) - whole) - left / n)
        largest = max(largest, before, after)
        if largest > enough:
            break
    return largest


@kernel
def best_tail(
    family: int, degrees: np.ndarray, counts: np.ndarray, starts: np.ndarray
) -> tuple[int, Law, float]:
    """Fit the tail from each index in `starts`. Returns the closest's index, law and distance."""
    best = (-1, (0.0, 0.0, 0.0, 0.0), inf)
    law, cells = (0.0, 0.5, 0.0, 0.0), _cells(degrees)
    for start in starts:
        tail = degrees[start:], counts[start:]
        if family == POWER_LAW:
            law = _fit_power_law(*tail)
        else:
            law = _fit_log_normal(degrees[start], cells[start:], counts[start:], law[0], law[1])
        distance = _distance(family, law, *tail, best[2])
        if distance < best[2]:
            best = (start, law, distance)
    return best


@kernel
def log_probabilities(family: int, law: Law, degrees: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """ln P(X = x) and ln P(X ≥ x) at each of `degrees`, in the tail that starts at the first."""
    at, onwards = np.empty(len(degrees)), np.empty(len(degrees))
    whole, cells, one = _log_from(family, law, degrees[0]), _cells(degrees), np.ones(1)
    for k in range(len(degrees)):
        if family == POWER_LAW:
            at[k] = -law[0] * log(degrees[k] / law[1]) - whole
        else:
            at[k] = _log_normal_total(law, cells[k:], one) - whole
        onwards[k] = _log_from(family, law, degrees[k]) - whole
    return at, onwards
