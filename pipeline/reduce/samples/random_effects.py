"""A random-effects meta-analysis of one term's estimates from several networks."""

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import chdtrc, stdtr, stdtrit


def t_test(estimate: float, se: float, df: float) -> dict[str, float]:
    """Give the p-value and the 95% interval that Student's t implies."""
    reach, p = stdtrit(df, 0.975) * se, 2 * stdtr(df, -abs(estimate / se))
    return {"se": se, "df": df, "p": p, "lower": estimate - reach, "upper": estimate + reach}


def random_effects(estimates: np.ndarray, errors: np.ndarray) -> dict[str, float]:
    """Give the mean effect and its spread τ between networks, from two estimates or more.

    τ is by restricted maximum likelihood. The mean's error is that of Knapp and Hartung (2003), and
    no less than if τ were known.
    """
    variances, df = errors**2, len(estimates) - 1

    def pooled(tau: float) -> tuple[float, float, float]:
        """The weighted mean, the sum of the weights, and the weighted squares about the mean."""
        weights = 1 / (variances + tau**2)
        mean = np.average(estimates, weights=weights)
        return mean, weights.sum(), weights @ (estimates - mean) ** 2

    def deviance(tau: float) -> float:
        _, weight, squares = pooled(tau)
        return float(np.log(variances + tau**2).sum() + np.log(weight) + squares)

    widest = np.ptp(estimates) + errors.min()
    best = minimize_scalar(deviance, bounds=(0, widest), options={"xatol": 1e-8 * widest})
    tau = best.x if best.fun < deviance(0.0) - 1e-9 else 0.0
    (mean, weight, squares), q = pooled(tau), pooled(0.0)[2]
    se = np.sqrt(max(squares / df, 1) / weight)
    new_network = t_test(mean, np.hypot(se, tau), df)
    return {
        "estimate": mean,
        **t_test(mean, se, df),
        "tau": tau,
        "i2": 1 - df / max(q, df),
        "q": q,
        "q_p": chdtrc(df, q),
        "prediction_lower": new_network["lower"],
        "prediction_upper": new_network["upper"],
    }
