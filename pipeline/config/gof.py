"""The [gof] section. Every key is optional."""

from pipeline.config.estimation import Count, Seed
from pipeline.config.section import Duration, Section


class GofSettings(Section):
    networks: Count | None = None  # None: chosen from the network's size
    max_time: Duration | None = None
    seed: Seed | None = None  # None: the fit's
    theta: list[float] | dict[str, float] | None = None  # in place of the fit's estimates
    last_networks: bool = False  # the paper's convergence check, in place of a simulation
