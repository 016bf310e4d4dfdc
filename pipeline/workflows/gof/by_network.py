"""The goodness of fit of each of several networks."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pipeline.reduce.ranks import share_as_odd
from pipeline.words import counted, some_of
from pipeline.workflows.describe.names import MODEL_STATISTIC
from pipeline.workflows.gof.compare import envelope, grade
from pipeline.workflows.gof.tasks import Found

NUMBERS = ("observed", "mean", "sd", "residual", "lower", "upper", "p", "network_p", "adjusted_p")
COLUMNS = ["network", "summary", "bin", *NUMBERS, "basis"]
# Of a statistic's mean variance, added to each network's own, so that no rare event decides.
_LEAST_VARIANCE = 0.1


def compare_by_network(
    names: Sequence[str], labels: Sequence[str], observed: Found, networks: Sequence[Found]
) -> dict[str, Any]:
    """Give `rows` for each network's statistics and counts, and a verdict on the `networks`."""
    keys = [(MODEL_STATISTIC, label) for label in labels]
    keys += [(summary, "") for summary in observed["by_network"]]
    values = np.array(
        [np.c_[one["statistics"], *one["by_network"].values()] for one in (observed, *networks)]
    )
    # The observed networks are treated like the others, which makes their ranks exact.
    variances = values.var(axis=0)
    variances += _LEAST_VARIANCE * variances.mean(axis=0) + 1e-12
    parts = (values - values.mean(axis=0)) ** 2 / variances
    oddness, rows, verdicts = parts.sum(axis=2), [], []
    oddest = oddness.max(axis=1)
    for k, name in enumerate(names):
        p, adjusted = (share_as_odd(one, oddness[0, k]) for one in (oddness[:, k], oddest))
        own = [
            {
                "network": name,
                **envelope(*key, column, True),
                "network_p": p,
                "adjusted_p": adjusted,
            }
            for key, column in zip(keys, values[:, k].T.tolist(), strict=True)
        ]
        for row in own:
            row["residual"] = _residual(row)
        rows += own
        verdicts.append(own[parts[0, k].argmax()] | {"fit": grade(p, adjusted)})
    order = np.argsort(-oddness[0], kind="stable")
    return {"rows": rows, "networks": [verdicts[k] for k in order]}


def _residual(row: dict[str, Any]) -> float | None:
    """Pearson's, unless the statistic never changed."""
    return (row["observed"] - row["mean"]) / row["sd"] if row["sd"] > 1e-7 else None


def overall_test(verdicts: Sequence[dict[str, Any]], noun: str) -> dict[str, Any]:
    """Test whether any network stands out. They are listed with the oddest first."""
    p = verdicts[0]["adjusted_p"]
    return {"title": f"the {noun}s one by one", "p": p, "adjusted_p": p, "fit": grade(p, p)}


def note_on(verdicts: Sequence[dict[str, Any]], noun: str) -> str:
    poor = [one["network"] for one in verdicts if one["fit"] == "poor"]
    doubtful = sum(one["fit"] == "doubtful" for one in verdicts)
    named = f" ({some_of(poor)})" * bool(poor)
    return (
        f"Each draw holds all {counted(len(verdicts), noun)}, and no pair across two of them "
        f"counts. Taken one by one, the fit is poor in {len(poor):,}{named}. It is doubtful in "
        f"{doubtful:,}, as it may be in one in twenty by chance."
    )
