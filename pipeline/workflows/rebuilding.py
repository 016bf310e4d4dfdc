"""A series' model, built again on other waves than it was fitted to."""

from collections.abc import Mapping

import numpy as np

from ergm_kernels.counting.statistics import statistics_by_network
from pipeline.config.load import Config
from pipeline.config.network import PreprocessSettings
from pipeline.errors import InputError
from pipeline.preprocess.graph import problem_task
from pipeline.preprocess.model.problem import Problem
from pipeline.preprocess.series import Series
from pipeline.words import listing


def after_preprocessing(config: Config, degree_bound: int | None) -> Config:
    """Give the settings for waves whose hubs are gone already, and may not grow back."""
    limits = config.constraints
    bounds = {
        key: min(filter(None, (getattr(limits, key), degree_bound)), default=None)
        for key in ("max_in_degree", "max_out_degree")
    }
    changes = {"preprocess": PreprocessSettings(), "constraints": limits.model_copy(update=bounds)}
    return config.model_copy(update=changes)


def problem_on(
    config: Config, series: Series, places: list[int], drawn: Mapping[int, np.ndarray]
) -> Problem:
    built = problem_task(config, lambda _: series.stacked(places, drawn), to_fit=False)
    return built.compute(scheduler="sync")[0]


def require_same_terms(one: Problem, other: Problem, purpose: str) -> None:
    """Refuse a term such as one on `factor(.Time)`, which means something else on other waves."""
    differing = sorted(set(one.labels) ^ set(other.labels))
    if not differing:
        _, *shared = np.intersect1d(one.ties.network_names, other.ties.network_names, True, True)
        first, second = (
            statistics_by_network(problem.ties.graph(), problem.model)[waves]
            for problem, waves in zip((one, other), shared, strict=True)
        )
        differing = np.array(one.labels)[~np.isclose(first, second).all(axis=0)].tolist()
    if differing:
        raise InputError(
            f"The model cannot {purpose}: the meaning of {listing(differing[:3])} depends on which "
            "waves there are. Write a trend as in lm = ~.Time + I(.Time^2), and merge any level "
            "that only one wave has."
        )
