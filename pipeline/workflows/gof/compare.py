"""Envelopes and Monte Carlo p-values: the observed network's rank among the simulated ones."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pipeline.reduce.ranks import share_as_odd, standardised
from pipeline.workflows.describe.names import MODEL_STATISTIC
from pipeline.workflows.gof.tasks import Found

FEWEST_NETWORKS = 39  # fewer cannot give a two-sided p of 0.05
_NEVER_VARY = ("nodes", "loops")
_LEVEL = 0.05


def compare(
    observed: Found,
    networks: Sequence[Found],
    statistics: Mapping[str, float],
    *,
    test: bool,
) -> list[dict[str, Any]]:
    """A row for each model statistic, single number and bin. P-values are given only if `test`."""
    everyone = [observed, *networks]
    # Rounded, since a chain's dz is a long sum, and ties in rank must stay ties.
    values = np.array([*statistics.values()]) + np.round([found["dz"] for found in everyone], 7)
    groups: list[tuple[str, dict[str, list[float]]]] = [
        (MODEL_STATISTIC, {label: column})
        for label, column in zip(statistics, values.T.tolist(), strict=True)
    ]
    groups += [
        (summary, columns)
        for summary in observed["values"]
        if summary not in _NEVER_VARY
        and (columns := _columns(summary, [found["values"][summary] for found in everyone]))
    ]
    is_single = [summary == MODEL_STATISTIC or "" in columns for summary, columns in groups]
    scores = np.array(
        [
            _oddness(np.array([*columns.values()], float).T, single)
            for (_, columns), single in zip(groups, is_single, strict=True)
        ]
    )
    rows = []
    for (summary, columns), single, score in zip(groups, is_single, scores, strict=True):
        own = [envelope(summary, key, column, test) for key, column in columns.items()]
        verdicts = dict.fromkeys(("summary_p", "adjusted_p"))
        if test:
            p = own[0]["p"] if single else share_as_odd(score, score[0])
            # Against each network's oddest summary, which allows for there being many.
            adjusted = max(p, share_as_odd(scores.max(axis=0), score[0]))
            verdicts = {"summary_p": p, "adjusted_p": adjusted}
        sampled = {key for found in everyone for key in found["sampled"].get(summary, ())}
        rows += [row | verdicts | {"sampled": row["bin"] in sampled} for row in own]
    return rows


def two_sided_p(observed: float, simulated: Sequence[float]) -> float:
    below = sum(value <= observed for value in simulated)
    above = sum(value >= observed for value in simulated)
    return min(1.0, 2 * (min(below, above) + 1) / (len(simulated) + 1))


def grade(p: float, adjusted_p: float) -> str:
    if p > _LEVEL:
        return "ok"
    return "poor" if adjusted_p <= _LEVEL else "doubtful"


def _oddness(values: np.ndarray, single: bool) -> np.ndarray:
    """Each network's distance from the mean, on a scale that all summaries share.

    `values` is (networks, bins). The observed network is treated like the others, which makes its
    rank exact. Square roots even out the skew of counts, and a Poisson count's variance on that
    scale, 1/4, keeps rare bins from deciding.
    """
    values, floor = (values - values[0], 1e-300) if single else (np.sqrt(values), 0.25)
    distance = ((values - values.mean(axis=0)) ** 2 / (values.var(axis=0) + floor)).sum(axis=1)
    return standardised(distance)


def _columns(summary: str, counts: list[dict[str, float]]) -> dict[str, list[float]]:
    """Each network's count by bin, over all the bins that any of them has."""
    if summary.endswith("component_size"):  # no two giant components are of one size
        counts = [_by_power_of_two(sizes) for sizes in counts]
    bins = list(dict.fromkeys(key for one in counts for key in one))
    if summary != "triad_census":
        bins.sort(key=lambda key: int(key) if key.isdigit() else np.inf)
    return {key: [one.get(key, 0) for one in counts] for key in bins}


def _by_power_of_two(sizes: Mapping[str, float]) -> dict[str, float]:
    grouped: dict[str, float] = {}
    for size, count in sizes.items():
        key = str(1 << int(size).bit_length() - 1)
        grouped[key] = grouped.get(key, 0) + count
    return grouped


def envelope(summary: str, key: str, column: list[float], test: bool) -> dict[str, Any]:
    observed, *simulated = column
    row = {"summary": summary, "bin": key, "observed": observed}
    row |= dict.fromkeys(("mean", "sd", "lower", "upper", "p"))
    if simulated:
        ordered, values = sorted(simulated), np.array(simulated, float)
        outside = max((len(ordered) + 1) // 40 - 1, 0)  # on each side
        row |= {
            "mean": float(values.mean()),
            "sd": float(values.std(ddof=1)) if len(values) > 1 else None,
            "lower": ordered[outside],
            "upper": ordered[-1 - outside],
            "p": two_sided_p(observed, simulated) if test else None,
        }
    return row
