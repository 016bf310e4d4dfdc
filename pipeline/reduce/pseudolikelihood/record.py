"""What a run keeps of the pseudo-likelihood."""

from pydantic import BaseModel, ConfigDict, Field


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, ser_json_inf_nan="constants")


class Isolate(_Part):
    """A node with no tie, in or out, where the model gives it many."""

    count: float  # negative for one that is observed; else how many like it the model expects
    ties: float  # that the model gives it
    mean_degree: float  # of the nodes of its kind
    score: list[float]
    events: float  # its score's square is this many times its information


class Pseudolikelihood(_Part):
    """The regression on all pairs. Matrices are of its score, but for `sampling`."""

    exists: bool  # if not, the estimate and the information are the starting ones
    complete: bool  # no pair was left out by sampling
    tolerance: float | None  # that was asked for
    estimate: list[float]
    information: list[list[float]]
    own: list[list[float]]  # the variance within dyads
    shared: list[list[float]]  # the covariance between dyads that share a node
    modelled: list[list[float]] | None = None  # that between all dyads, if the model is true
    sampling: list[list[float]]  # the estimate's covariance from the sampling of pairs
    isolates: list[Isolate] = Field(default_factory=list)
