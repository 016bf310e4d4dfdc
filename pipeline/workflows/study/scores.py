"""Bias, coverage and error rates, from a table with a row for each network and term."""

import numpy as np
import pandas as pd
from scipy.special import ndtri
from scipy.stats import binomtest

_Z = float(ndtri(0.975))
OUTCOMES: tuple[str, ...]
OUTCOMES = ("converged", "tapered", "equilibrium", "not_converged", "no_estimate", "exploded")
OUTCOMES += ("composite", "mple")  # last, so that the other columns keep their places
USABLE = ("converged", "tapered", "composite", "mple", "equilibrium")


def wilson_interval(successes: int, trials: int) -> tuple[float, float]:
    """Wilson's 95% interval for a proportion."""
    if trials == 0:
        return np.nan, np.nan
    interval = binomtest(successes, trials).proportion_ci(method="wilson")
    return float(interval.low), float(interval.high)


def with_intervals(fits: pd.DataFrame) -> pd.DataFrame:
    return fits.assign(lower=fits.estimate - _Z * fits.se, upper=fits.estimate + _Z * fits.se)


def score(fits: pd.DataFrame) -> pd.DataFrame:
    """A row for each design and term. Rates are over the networks with a usable estimate."""
    rows = []
    for (design, term), group in fits.groupby(["design", "term"], sort=False):
        usable, truth = group[group.outcome.isin(USABLE)], group.true.iloc[0]
        error, n = usable.estimate - truth, len(usable)
        row = {"design": design, "term": term, "true": truth, "networks": len(group), "usable": n}
        row |= {
            "bias": error.mean(),
            "rmse": np.sqrt((error**2).mean()),
            "mean_se": usable.se.mean(),
        }
        row["bias_in_se"] = error.mean() / usable.se.mean()
        significant = int(((usable.lower > 0) | (usable.upper < 0)).sum())
        counts = {
            "coverage": int(((usable.lower <= truth) & (truth <= usable.upper)).sum()),
            "type_1": significant if truth == 0 else None,
            "type_2": n - significant if truth != 0 else None,
        }
        for name, count in counts.items():
            rates = (
                (np.nan,) * 3 if count is None or not n else (count / n, *wilson_interval(count, n))
            )
            row |= dict(zip((name, f"{name}_lower", f"{name}_upper"), rates, strict=True))
        rows.append(row | {outcome: int((group.outcome == outcome).sum()) for outcome in OUTCOMES})
    return pd.DataFrame(rows)
