"""Reading the `sample` of result.json, which a fit to one network or to waves lacks."""

from collections.abc import Mapping
from typing import Any

Json = Mapping[str, Any]
_CLUSTERED = ("se", "df", "p", "lower", "upper")


def by_term(result: Json, part: str) -> dict[str, Json]:
    """Give the clustered "errors" or the tests of "variation", for the terms that have them."""
    return {row["term"]: row for row in (result["sample"] or {}).get(part) or ()}


def estimate_rows(result: Json) -> list[dict[str, Any]]:
    """Give the estimates, with a sample's clustered errors and tests beside the model's own."""
    errors, tests = by_term(result, "errors"), by_term(result, "variation")
    return [
        row
        | {f"clustered_{k}": errors.get(row["term"], {}).get(k) for k in _CLUSTERED if errors}
        | {
            f"variation_{k}": tests.get(row["term"], {}).get(k)
            for k in ("p", "adjusted_p")
            if tests
        }
        for row in result["estimates"]
    ]


def with_clustered_errors(result: Json) -> dict[str, Any]:
    """Restate a result with its clustered errors in place of the model's own."""
    errors = by_term(result, "errors")
    rows = [row | errors.get(row["term"], {}) for row in result["estimates"]]
    return {
        **result,
        "se_method": "clustered",
        "estimates": [row | {"z": row["se"] and row["estimate"] / row["se"]} for row in rows],
        "covariance": result["sample"]["covariance"],
    }
