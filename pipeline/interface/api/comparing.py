"""`compare` and `compare_effects`: the differences between two fits of one network."""

from typing import Any

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.interface.api.calls import Settings, api_errors, api_messages
from pipeline.interface.api.result import Result
from pipeline.interface.api.statnet import wald_table
from pipeline.store.result import theta_of
from pipeline.words import listing

_SIDES = ("first", "second")
_OTHER_UNITS = (
    'One is over arcs, as with method = "mple", and the other over dyads. Fit both by one method.'
)
_NO_AUC = "There is no held-out AUC. It needs a model that predicts the nodes' degrees too."


def compare(
    first: Result,
    second: Result,
    *,
    settings: Settings | None = None,
    client: Any = None,
    quiet: bool = False,
) -> pd.DataFrame:
    """Which of two models of one network is better, by each criterion that can tell.

    The rows are `aic`, `bic` and `clic`, for which lower is better, and `held_out_auc`. One that
    cannot compare these two fits is left out, with the reason. The columns are `first`, `second`
    and their `difference`, second less first. An information criterion has its Monte Carlo error,
    `mc_se`. The AUC has a standard error, `se`, and a two-sided `p`.

    `settings`, `client` and `quiet` are as for `Result.criteria`. Fits of different networks, or
    under different constraints, raise `InputError`.
    """
    from pipeline.workflows.criteria.held_out import auc_difference

    fits, messages = _comparable(first, second), api_messages(quiet)
    found = [fit._criteria(settings, client, messages) for fit in fits]
    clics = [one["clic"] for one in found]
    rows: dict[str, dict[str, float]] = {}
    if why := _reasons(found):
        messages.warn(f"AIC and BIC cannot compare these fits. {why}")
    else:
        error = 2 * np.hypot(*(one["mc_se"] for one in found))
        rows |= {key: _row([one[key] for one in found], mc_se=error) for key in ("aic", "bic")}
    if why := _reasons(clics) or _OTHER_UNITS * (clics[0]["over"] != clics[1]["over"]):
        messages.warn(f"The CLIC cannot compare these fits. {why}")
    else:
        error = np.hypot(*(one["mc_se"] for one in clics))
        rows["clic"] = _row([one["value"] for one in clics], mc_se=error)
    if all(one["held_out"] for one in found):
        with api_errors():
            models = [(fit._prepared(), theta_of(fit.details)) for fit in fits]
            *aucs, se = auc_difference(models, first.details["network"]["nodes"])
        p = _tests(["auc"], np.diff(aucs), np.array([se])).p.item()
        rows["held_out_auc"] = _row(aucs, se=se, p=p)
    else:
        messages.warn(_NO_AUC)
    if not rows:
        raise InputError(
            "No criterion can compare these fits. Fit a model with the terms of both, and test "
            "those in doubt with its wald()."
        )
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("criterion")
    return table.reindex(columns=[*_SIDES, "difference", "mc_se", "se", "p"])


def compare_effects(first: Result, second: Result) -> pd.DataFrame:
    """How each marginal effect changes from one model of a network to another.

    If the second model adds closure to the first, this shows how much of an effect closure
    explains. There is a row for each term that both estimate. The columns are its average marginal
    effect in the `first` and the `second`; their `difference`, second less first, with `se`, `z`,
    `p`, `lower` and `upper`; and the `share` of the first effect that is gone in the second.

    Fits of different networks, or under different constraints, raise `InputError`.
    """
    from pipeline.workflows.criteria.clic import Pseudo
    from pipeline.workflows.criteria.effects import Side, variance_of_differences

    fits = _comparable(first, second)
    sides, values, computing = [], [], np.zeros(1)
    with api_errors():
        effects, shown = zip(*(fit._effects() for fit in fits), strict=True)
        places = [
            {fit._canonical[t]: t for t in np.flatnonzero(own)}
            for fit, own in zip(fits, shown, strict=True)
        ]
        if not (shared := [term for term in places[0] if term in places[1]]):
            raise InputError("These two models estimate no term in common.")
        for fit, found, place in zip(fits, effects, places, strict=True):
            rows = [place[term] for term in shared]
            pseudo = Pseudo.of(fit._prepared(), fit.details, fit._run.read_state().pseudolikelihood)
            sides.append(Side(pseudo, found.gradient[rows]))
            values.append(found.values[rows])
            noise = np.diagonal(found.gradient @ _monte_carlo(fit) @ found.gradient.T)
            computing = computing + (noise + found.sampling)[rows]
        se = np.sqrt(variance_of_differences(sides) + computing)
    labels = [first.details["terms"][places[0][term]] for term in shared]
    tests = _tests(labels, values[1] - values[0], se).rename(columns={"estimate": "difference"})
    table = pd.DataFrame(dict(zip(_SIDES, values, strict=True)), tests.index).join(tests)
    return table.assign(share=-table["difference"] / table["first"])


def _comparable(first: Result, second: Result) -> tuple[Result, Result]:
    """Refuse unless both fits explain the same ties, and warn of their caveats."""
    if not (isinstance(first, Result) and isinstance(second, Result)):
        raise InputError("Give two results of fit() or load().")
    for name, fit in zip(_SIDES, (first, second), strict=True):
        if fit.verdict == "not_converged":
            raise InputError(f"The {name} fit did not converge, so it cannot be compared.")
        if fit.details["network"].get("target_stats"):
            raise InputError(f"The {name} fit is to given statistics, so it explains no ties.")
    if differing := first._other_data(second):
        raise InputError(
            f"These fits do not explain the same ties: they differ in {listing(differing)}. "
            "Compare only fits of one network, under the same constraints, that hold the same "
            "nodes for lack of an attribute."
        )
    for name, fit in zip(_SIDES, (first, second), strict=True):
        fit._warn_of_caveats(f"Of the {name} fit: ")
    return first, second


def _reasons(criteria: list[dict[str, Any]]) -> str:
    return " ".join(dict.fromkeys(one["reason"] for one in criteria if one["reason"]))


def _row(values: list[float], **errors: float) -> dict[str, float]:
    return dict(zip(_SIDES, values, strict=True)) | {"difference": values[1] - values[0]} | errors


def _tests(names: list[str], differences: np.ndarray, se: np.ndarray) -> pd.DataFrame:
    with np.errstate(invalid="ignore"):  # two models that agree on every pair
        return wald_table(names, differences, se)


def _monte_carlo(fit: Result) -> np.ndarray:
    """Give the covariance that the computing adds, taking it to correlate as the estimates do."""
    estimates, details = fit.estimates, fit.details
    share = (estimates["mc_se"] / estimates["se"]).fillna(0).to_numpy()
    if fit.verdict == "composite" and not details["paired"]:  # the ties of unused folds are lost
        share = np.sqrt(share**2 + 1 - len(details["chains"]) / details["folds"])
    return fit.covariance.to_numpy() * np.outer(share, share)
