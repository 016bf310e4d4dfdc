"""The [gof] section. Every key is optional."""

from typing import Self

from pydantic import model_validator

from pipeline.config.estimation import Count, Seed
from pipeline.config.section import Duration, Section


class GofSettings(Section):
    networks: Count | None = None  # None: chosen from the network's size
    max_time: Duration | None = None
    seed: Seed | None = None  # None: the fit's
    theta: list[float] | dict[str, float] | None = None  # in place of the fit's estimates
    last_networks: bool = False  # the paper's convergence check, in place of a simulation
    hold_out: bool = False  # a series' last wave is predicted, from a fit to the others

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.hold_out and (self.theta is not None or self.last_networks):
            raise ValueError("hold_out makes its own fit, so it takes no theta or last_networks")
        return self
