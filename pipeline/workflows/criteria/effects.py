"""How much a marginal effect differs between two fits of one network, by chance alone.

Two fits of the same ties err together. Each estimate's error is nearly H⁻¹ times the sum of the
dyads' scores, so the error of a difference is a sum over dyads too (Mize, Doan and Long 2019).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipeline.errors import InputError
from pipeline.matrices import inverse
from pipeline.preprocess.model.dyad_scores import scores_of
from pipeline.workflows.criteria.clic import Pseudo
from pipeline.workflows.criteria.node_sums import NodeSums


class Side(NamedTuple):
    pseudo: Pseudo
    gradient: np.ndarray  # of the effects that are compared, by all of the model's terms


def variance_of_differences(sides: Sequence[Side]) -> np.ndarray:
    """Give the variance of each effect's difference that is due to the data."""
    samples, influences = [], []
    for pseudo, gradient in sides:
        if not (found := pseudo.maximum()).exists:
            raise InputError(
                "The error of a difference comes from the pseudo-likelihoods, and one of these "
                "has no finite maximum."
            )
        (sample, natural), estimated = pseudo.sample(found), pseudo.start.estimated
        factors = inverse(np.array(found.information)) @ gradient[:, estimated].T
        samples.append(sample)
        influences.append((natural, estimated, factors))
    # The model with more terms knows better which pairs weigh.
    leading = int(sides[1].gradient.shape[1] >= sides[0].gradient.shape[1])
    sums = NodeSums(len(samples[0].graph.nodes), len(sides[0].gradient), pseudo.start.person_of)
    for part in samples[leading].parts():
        own = part()
        both = [own, samples[1 - leading].evaluated(own.pairs, own.weights, own.drawn)]
        first, second = (
            scores_of(both[k != leading], natural, estimated) @ factors
            for k, (natural, estimated, factors) in enumerate(influences)
        )
        sums.add(own.pairs, second - first, own.weights, own.drawn)
    return sums.variance
