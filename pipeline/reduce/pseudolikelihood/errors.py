"""The pseudo-likelihood's estimate as a fit, with standard errors that allow for dependence.

Its score is a sum over dyads. If two dyads' scores are correlated only when they share a node, the
variance comes from the scores summed by node (Fafchamps and Gubert 2007). `tie_deletion` gives a
second estimate. Neither needs a simulation.
"""

import numpy as np

from pipeline.matrices import inverse
from pipeline.reduce.draws import Fit
from pipeline.reduce.pseudolikelihood.isolates import with_expected_isolates
from pipeline.reduce.records import Pseudolikelihood
from pipeline.reduce.sandwich import sandwich


def as_fit(found: Pseudolikelihood) -> Fit:
    information = np.array(found.information)
    variances = [found.own + one for one in with_expected_isolates(found)[1:] if one is not None]
    return Fit(
        np.array(found.estimate),
        sandwich(information, *variances),
        "sandwich",
        n_folds=None,
        sampling=np.array(found.sampling),
        own_variance=inverse(information).diagonal(),
    )
