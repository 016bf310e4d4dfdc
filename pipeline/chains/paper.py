"""What the published method does differently in a chain: its samplers, updates and gains."""

import numpy as np

from ergm_kernels.sampling import chain as kernels
from ergm_kernels.sampling.chain import Chain, Settings
from pipeline.chains.schedule import Stage
from pipeline.config.estimation import PaperSettings
from pipeline.preprocess.model.start import Prepared

_SAMPLERS = {"basic": kernels.BASIC, "ifd": kernels.FIXED_DENSITY, "tnt": kernels.TIE_NO_TIE}
_PHASES = ("algorithm_s", "paper")


def begin(stage: Stage, chain: Chain, prepared: Prepared, paper: PaperSettings) -> list[int]:
    """Ready a chain for a stage. Returns the terms that Algorithm S has left without a gain."""
    terms, start = chain.terms, prepared.start
    updated = start.estimated.copy()
    if stage.phase in _PHASES and paper.sampler == "ifd":
        # Arc carries the auxiliary parameter V, which starts each stage at 0.
        absent = max(prepared.moves.n_pairs - start.n_arcs, 1)
        terms["theta"][start.arc_term] = -np.log(absent / (start.n_arcs + 1))
        updated[start.arc_term] = False
    if stage.phase != "paper":
        return []
    moved = terms["squared_gaps"] > 0
    terms["gain"][moved] = paper.sampler_steps / terms["squared_gaps"][moved]
    return np.flatnonzero(updated & ~moved).tolist() if paper.update == "original" else []


def settings_for(stage: Stage, usual: Settings, arc_term: int, paper: PaperSettings) -> Settings:
    if stage.phase not in _PHASES:
        return usual
    update, step_size = {
        "algorithm_s": (kernels.ALGORITHM_S, paper.aca_s),
        "original": (kernels.ORIGINAL_EE, paper.aca_ee),
        "borisenko": (kernels.BORISENKO, paper.learning_rate),
    }[paper.update if stage.phase == "paper" else stage.phase]
    return usual._replace(
        sampler=_SAMPLERS[paper.sampler],
        update=update,
        step_size=step_size,
        theta_spread=paper.comp_c,
        min_theta=paper.min_theta,
        density_gain=paper.ifd_k,
        arc_term=arc_term,
    )
