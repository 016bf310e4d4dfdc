"""What a run keeps of the pseudo-likelihood."""

import math

from pydantic import BaseModel, ConfigDict, Field

# Of a `tolerance`, what the untied dyads' sample and the paired chains may each use.
SHARE_OF_TOLERANCE = math.sqrt(0.5)


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, ser_json_inf_nan="constants")


class Isolate(_Part):
    """A node with no tie, in or out, where the model gives it many."""

    count: float  # negative for one that is observed; else how many like it the model expects
    ties: float  # that the model gives it
    mean_degree: float  # of the nodes of its kind
    score: list[float]
    events: float  # its score's square is this many times its information


class Purpose(_Part):
    """What the pseudo-likelihood is wanted for, which sets how many dyads it must see."""

    by_arc: bool = False  # each arc given its reverse, as in statnet; else both, as in a fold
    takes_every_tie: bool = False  # else it only starts chains, which see every tie themselves
    tolerance: float | None = None  # for the error from sampling the untied dyads
    is_likelihood: bool = False  # the pairs are independent, and it is the fit itself


class Pseudolikelihood(_Part):
    """The regression on all dyads or a sample. Matrices are of its score, but for `sampling`."""

    purpose: Purpose
    exists: bool  # if not, the estimate and the information are the starting ones
    runs_off: list[float]  # the direction in which it does so
    size: float  # of the sample
    dyads: int  # in the network
    estimate: list[float]
    information: list[list[float]]
    own: list[list[float]]  # the variance within dyads
    shared: list[list[float]]  # the covariance between dyads that share a node
    modelled: list[list[float]] | None = None  # that between all dyads, if the model is true
    sampling: list[list[float]]  # the estimate's covariance from the sampling of pairs
    isolates: list[Isolate] = Field(default_factory=list)
    # The terms on which the estimate by arcs and that by dyads differ beyond their errors.
    differs_by_arc: list[bool] = Field(default_factory=list)
    # If it is the likelihood of a network and took every dyad: its maximum, and the pairs observed.
    log_likelihood: float | None = None
    pairs: int = 0
    next_size: float | None = None  # of the pass that is still to come
    passes: int = 0
    repeats: int = 0  # passes at this size, after the first

    @property
    def is_complete(self) -> bool:
        return self.size >= self.dyads

    @property
    def has_every_tie(self) -> bool:
        return self.is_complete or self.purpose.takes_every_tie

    def serves(self, purpose: Purpose) -> bool:
        """Whether it is, or will be when its passes are done, good enough for a purpose."""
        is_enough = self.is_complete or not purpose.takes_every_tie
        forms = {(one.by_arc, one.is_likelihood) for one in (self.purpose, purpose)}
        return self.purpose == purpose or (is_enough and len(forms) == 1)

    def changed(self, **fields: object) -> "Pseudolikelihood":
        return self.model_copy(update=fields)
