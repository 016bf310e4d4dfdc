"""Parameters that the user gives, in order or by term."""

from collections.abc import Mapping, Sequence

import numpy as np

from pipeline.errors import InputError, did_you_mean
from pipeline.preprocess.model.dyad_scores import FORBIDDING
from pipeline.words import counted


def given_theta(
    key: str,
    given: Sequence[float] | Mapping[str, float] | None,
    labels: Sequence[str],
    known: np.ndarray,
    estimated: np.ndarray,
) -> np.ndarray:
    """Put the values of the setting `key` in place of those `known`, which are NaN if none is.

    A list sets the estimated terms. A table sets those that it names, fixed or not.
    """
    theta, order = known.copy(), f"one for each term, in this order: {', '.join(labels)}"
    if isinstance(given, Mapping):
        for name, value in given.items():
            theta[place_of_term(name, labels, key)] = value
    elif given is not None and len(given) == len(theta):
        theta = np.where(estimated, given, theta)
    elif given is not None and len(given) == estimated.sum():
        theta[estimated] = given
    elif given is not None:
        raise InputError(f"{key} has {counted(len(given), 'value')}; it needs {order}.")
    if (lacking := np.isnan(theta)).any():
        has = "is missing" if given is None else f"has no number for {labels[lacking.argmax()]}"
        raise InputError(f"{key} {has}; it needs {order}.")
    if not (theta < np.inf).all():
        raise InputError(f"{key} must hold numbers, or -inf to forbid a term's ties.")
    return np.maximum(theta, FORBIDDING)


def place_of_term(name: str, labels: Sequence[str], where: str) -> int:
    """Find a term by its name in the table of estimates."""
    if name not in labels:
        hint = did_you_mean(str(name), labels) or f" The terms are {', '.join(labels)}."
        raise InputError(f"{where}: the model has no term {name!r}.{hint}")
    return labels.index(name)
