"""The contents of `result.json` and `estimates.csv`."""

import platform
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from pipeline.chains.schedule import intervals
from pipeline.files import json_text, plain
from pipeline.preprocess.model.dyad_scores import FORBIDDING
from pipeline.reduce.draws import Draws, Fit
from pipeline.reduce.planner import route_of
from pipeline.reduce.pseudolikelihood.closed_form import NO_CRITERIA, by_likelihood, has_closed_form
from pipeline.store.caveats import caveats_of
from pipeline.store.csv_files import csv_of
from pipeline.store.own_files import OwnFiles
from pipeline.store.records import FORMAT_VERSION, Progress, RunRecord
from pipeline.store.sample import estimate_rows
from pipeline.version import __version__

Z_95 = float(ndtri(0.975))
_LEVEL, _STRONG_CORRELATION = 0.05, 0.98
_LIBRARIES = ("numpy", "scipy", "numba", "dask", "distributed", "zarr")
_version = cache(version)


def build_result(
    record: RunRecord,
    drawn: Draws,
    fit: Fit,
    chains: Sequence[Progress],
    rows: Sequence[np.ndarray],
    failed: Mapping[int, str],
) -> dict[str, Any]:
    """Build result.json. `chains` and `rows` are those of every chain, left out or not."""
    estimated, settings = drawn.start.estimated, drawn.settings
    covariance = np.zeros((len(estimated), len(estimated)))
    covariance[np.ix_(estimated, estimated)] = fit.covariance
    return plain(
        {
            "format_version": FORMAT_VERSION,
            "verdict": fit.verdict,
            "finished": fit.is_final,
            "reasons": fit.reasons,
            "warnings": [*record.warnings, *fit.warnings],
            "method": settings.method,
            "route": _route(drawn, fit),
            "folds": fit.n_folds,
            "se_method": fit.se_method,
            "network": record.network,
            "terms": drawn.labels,
            "estimates": _estimate_rows(record, drawn, fit),
            "errors": _errors(drawn, fit),
            "paired": fit.between_folds is not None,
            "fold_estimates": _fold_estimates(drawn, fit),
            "by_folds": [_at_folds(drawn, one) for one in _series(fit)],
            "moving_terms": _labels(drawn, fit.moving),
            "by_arc_terms": _labels(drawn, fit.differs_by_arc),
            "degree_test": _degree_test(record, drawn),
            "diagnostics": _diagnostics(drawn, fit),
            "covariance": covariance,
            "criteria": _criteria(drawn),
            "sample": None,
            "correlated": _correlated(drawn, fit),
            "taper": drawn.start.taper if fit.se_method == "tapered" else None,
            "chains": [
                _chain(chain, drawn, fit, progress, rows[chain], chain in failed)
                for chain, progress in enumerate(chains)
            ],
            "seed": settings.seed,
            "versions": {"ergm-pipeline": __version__, "python": platform.python_version()}
            | {name: _version(name) for name in _LIBRARIES},
        }
    )


def theta_of(result: Mapping[str, Any]) -> np.ndarray:
    """Give the estimates and the fixed values as chains take them."""
    return np.maximum([float(row["estimate"]) for row in result["estimates"]], FORBIDDING)


def estimates_text(result: Mapping[str, Any]) -> str:
    """Give estimates.csv, whose last column names any caveats, since it travels alone."""
    rows, caveats = estimate_rows(result), caveats_of(result)

    def names(term: str) -> str:
        return " ".join(one.name for one in caveats if not one.terms or term in one.terms)

    return csv_of([row | {"caveats": names(row["term"])} for row in rows] if caveats else rows)


def write_result(files: OwnFiles, result: Mapping[str, Any]) -> None:
    files.write("estimates.csv", estimates_text(result))
    files.write("result.json", json_text(result))


def _route(drawn: Draws, fit: Fit) -> str:
    settings, start = drawn.settings, drawn.start
    if has_closed_form(settings, start):
        return "regression"
    return route_of(settings, start.n_arcs, start.is_plain) if fit.n_folds == 1 else "exact"


def _criteria(drawn: Draws) -> dict[str, Any] | None:
    """Those that a closed form gives with no further work."""
    found = drawn.pseudolikelihood
    if not (found and drawn.settings.closed_form) or found.log_likelihood is None:
        return None
    return NO_CRITERIA | by_likelihood(drawn.start, found.log_likelihood, 0.0, found.pairs)


def _values(drawn: Draws, estimate: np.ndarray) -> list[float]:
    fixed = drawn.start.theta
    return drawn.everywhere(estimate, np.where(fixed < -1e99, -np.inf, fixed))


def _by_term(drawn: Draws, columns: Mapping[str, Any]) -> list[dict[str, Any]]:
    return [
        {"term": label} | {name: values[t] for name, values in columns.items()}
        for t, label in enumerate(drawn.labels)
    ]


def _estimate_rows(record: RunRecord, drawn: Draws, fit: Fit) -> list[dict[str, Any]]:
    se = np.sqrt(fit.covariance.diagonal())
    unknown, z = np.full(len(se), np.nan), fit.estimate / se
    t_ratio = fit.window.t_ratio if fit.window else unknown
    if drawn.settings.paper.sampler == "ifd":  # it holds the number of arcs, which has no dz
        t_ratio[drawn.start.estimated[: drawn.start.arc_term].sum()] = np.nan
    has_error = fit.pooled is not None or fit.sampling is not None
    derived = {
        "se": se,
        "mc_se": np.sqrt(fit.monte_carlo.diagonal()) if has_error else unknown,
        "z": z,
        "p": 2 * ndtr(-abs(z)),
        "lower": fit.estimate - Z_95 * se,
        "upper": fit.estimate + Z_95 * se,
        "t_ratio": t_ratio,
    }
    table = {"estimate": _values(drawn, fit.estimate)}
    table |= {name: drawn.everywhere(values, np.nan) for name, values in derived.items()}
    table["observed"] = record.observed or [np.nan] * len(record.labels)
    if drawn.settings.method == "paper":
        published = unknown if fit.published_se is None else fit.published_se
        table["se_published"] = drawn.everywhere(published, np.nan)
    return _by_term(drawn, table)


def _errors(drawn: Draws, fit: Fit) -> dict[str, list[float]]:
    """Each standard error's parts, whose squares add up to its square."""
    parts = dict.fromkeys(("pairs", "folds", "chains"), 0 * fit.data_covariance) | fit.computing
    parts = {"data": fit.data_covariance} | parts
    return {name: drawn.everywhere(np.sqrt(one.diagonal()), np.nan) for name, one in parts.items()}


def _fold_estimates(drawn: Draws, fit: Fit) -> list[dict[str, Any]]:
    rows: list[np.ndarray] = [] if fit.fold_estimates is None else list(fit.fold_estimates)
    return [{"fold": k + 1, "estimates": _values(drawn, row)} for k, row in enumerate(rows)]


def _series(fit: Fit) -> Sequence[Fit]:
    return fit.by_folds or [fit] * (fit.verdict != "not_converged")


def _at_folds(drawn: Draws, fit: Fit) -> dict[str, Any]:
    return {
        "folds": fit.n_folds,
        "folds_used": fit.n_folds if fit.fold_estimates is None else len(fit.fold_estimates),
        "settled": fit.n_folds != 1 or fit.verdict != "not_converged",
        "estimates": _values(drawn, fit.estimate),
        "se": drawn.everywhere(np.sqrt(fit.covariance.diagonal()), np.nan),
        "comparison_se": drawn.everywhere(np.sqrt(fit.comparison_variance), np.nan),
    }


def _labels(drawn: Draws, which: np.ndarray | None) -> list[str]:
    labels = np.array(drawn.labels)[drawn.start.estimated]
    return [] if which is None else labels[which].tolist()


def _degree_test(record: RunRecord, drawn: Draws) -> dict[str, Any] | None:
    start, config = drawn.start, record.config
    if np.isnan(start.degree_p):
        return None
    marked = start.is_closure & (start.degree_p < _LEVEL)
    obstacles = (
        config.get("network", {}).get("loops"),
        config.get("constraints", {}).get("snowball"),
    )
    return {
        "p": start.degree_p,
        "terms": np.array(drawn.labels)[marked].tolist(),
        "can_refit": not (start.unobserved or any(obstacles)),
    }


def _diagnostics(drawn: Draws, fit: Fit) -> list[dict[str, Any]]:
    unknown = np.full(drawn.n_estimated, np.nan)
    names = ("r_hat", "effective_size", "drift", "drift_error")
    values = {name: getattr(fit.pooled, name, unknown) for name in names}
    return _by_term(drawn, {k: drawn.everywhere(v, np.nan) for k, v in values.items()})


def _correlated(drawn: Draws, fit: Fit) -> list[tuple[str, str, float]]:
    labels, se = np.array(drawn.labels)[drawn.start.estimated], fit.data_se
    correlation = np.triu(fit.data_covariance / np.outer(se, se), 1)
    strong = np.argwhere(abs(correlation) > _STRONG_CORRELATION)
    return [(labels[a], labels[b], correlation[a, b]) for a, b in strong]


def _chain(
    chain: int, drawn: Draws, fit: Fit, progress: Progress, rows: np.ndarray, failed: bool
) -> dict[str, Any]:
    proposals = np.array(intervals(drawn.schedule.stages)[: len(rows)], np.int64)
    trace = drawn.trace(rows)
    status = "diverged" if progress.diverged else "failed" if failed else "behind"
    summary: dict[str, Any] = {
        "chain": chain + 1,
        "status": "stuck" if chain in fit.stuck_chains else status,
        "estimates": None,
        "mc_se": None,
        "proposals": proposals.sum(),
        "accepted": int(np.rint(trace.extra("acceptance_rate") * proposals).sum()),
        "sampling_seconds": progress.seconds,
        "observed_left": trace.extra("observed_left")[-1] if len(rows) else 1.0,
    }
    if fit.window and fit.pooled and chain in fit.window.chains:
        k = fit.window.chains.index(chain)
        own = fit.pooled.chain_means if fit.fold_estimates is None else fit.fold_estimates
        summary |= {
            "status": "used",
            "estimates": _values(drawn, own[k]),
            "mc_se": drawn.everywhere(fit.pooled.chain_errors[k], np.nan),
            "observed_left": fit.window.observed_left[k],
        }
    return summary
