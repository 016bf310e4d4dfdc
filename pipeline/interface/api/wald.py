"""Wald's test that several terms are all 0."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from pipeline.errors import InputError
from pipeline.words import listing
from pipeline.workflows.given_theta import place_of_term


class JointTest(NamedTuple):
    chi2: float
    df: int
    p: float
    terms: list[str]


def joint_test(
    estimates: pd.DataFrame, covariance: pd.DataFrame, terms: str | Iterable[str]
) -> JointTest:
    names = map(str, [terms] if isinstance(terms, str) or not np.iterable(terms) else terms)
    places = sorted({place for name in names for place in _places(name, estimates)})
    if not places:
        raise InputError("wald needs one or more terms.")
    chosen = estimates.iloc[places]
    if len(fixed := chosen.index[chosen["se"].isna()]):
        raise InputError(f"wald: a fixed term cannot be tested. Leave out {listing(fixed)}.")
    # In standard errors, since terms' scales may differ by many orders.
    se, z = chosen["se"].to_numpy(), (chosen["estimate"] / chosen["se"]).to_numpy()
    correlation = covariance.to_numpy()[np.ix_(places, places)] / np.outer(se, se)
    chi2 = z @ np.linalg.solve(correlation, z)
    return JointTest(float(chi2), len(z), float(chdtrc(len(z), chi2)), list(chosen.index))


def _places(name: str, estimates: pd.DataFrame) -> list[int]:
    """Find a term, or else the estimated levels of a term on a whole category."""
    labels = list(estimates.index)
    dotted = re.sub(r"""^(\w+)\(["'~](.+?)["']?\)$""", r"\1.\2", name)  # as a formula's is labelled
    if exact := {name, dotted}.intersection(labels):
        return [labels.index(exact.pop())]
    stems = (f"{dotted}.", f"{name.removesuffix(')')}=")
    return [
        t
        for t, (label, se) in enumerate(estimates["se"].items())
        if str(label).startswith(stems) and not np.isnan(se)
    ] or [place_of_term(name, labels, "wald")]
