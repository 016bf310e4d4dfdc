"""One step of a series' process: a wave is drawn given those before it, observed or drawn."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ergm_kernels.counting.statistics import statistics_by_network
from ergm_kernels.terms.curved import linearised
from pipeline.chains.checkpoints import Checkpoint, InFiles
from pipeline.config.load import Config
from pipeline.preprocess.model.problem import Problem
from pipeline.preprocess.series import Series, StoredSeries
from pipeline.workflows.rebuilding import problem_on
from pipeline.workflows.simulate.design import first_graph, max_arcs, seed_of
from pipeline.workflows.simulate.draw import Design, Drawn, Lengths, Parameters, draw_network

# Up to so many waves are there from the first step, since a trend needs several to be defined.
_WAVES_FORESEEN = 8


@dataclass(frozen=True)
class Process:
    config: Config
    places: range  # of the waves to draw
    depth: int  # of the past that a step reads

    def problem(self, series: Series, place: int, drawn: Mapping[int, np.ndarray]) -> Problem:
        """Build the model on the observed waves, on this one, and on those just before it."""
        known = max(len(series.waves), min(self.places.stop, _WAVES_FORESEEN))
        places = sorted({*range(known), *range(place - self.depth, place + 1)})
        return problem_on(self.config, series, places, drawn)

    def step(self, store: InFiles, theta: np.ndarray, number: int, place: int) -> None:
        """Draw a wave of one run, and keep it under the numbers of that wave's own nodes."""
        series = store.shared("series", StoredSeries).opened(self.config.network)
        before = range(max(place - self.depth, self.places.start), place)
        drawn = {k: wave_drawn(store, number, k).arcs for k in before}
        if place >= len(series.waves):  # it starts as the wave before it ended
            drawn[place] = drawn.get(place - 1, series.wave(place).arcs)
        problem, settings = self.problem(series, place, drawn), self.config.simulate
        ties, rules = problem.ties, problem.rules
        wave = ties.network_names.tolist().index(series.name(place))
        ties, is_own = ties.only_in(wave), ties.network_of == wave
        model, natural = linearised(problem.model, problem.curved, theta)
        most = max_arcs(self.config, int(is_own.sum()), len(ties.arcs))
        design = Design(
            model,
            rules,
            first_graph(ties, rules, settings.start, observed_by_default=True),
            Parameters(natural, np.zeros(len(theta)), most),
        )
        # A step's chain starts near where it will stay, and there are many steps.
        lengths = Lengths(settings.burn_in, least=0)
        found = draw_network(design, seed_of(self.config), number, place, lengths=lengths)
        counts = statistics_by_network(ties._replace(arcs=found.arcs).graph(), model)[wave]
        own = (np.cumsum(is_own, dtype=np.int32) - 1)[found.arcs]
        store.save(_kept(number, place), wave=found._replace(arcs=own, statistics=counts.round(9)))


def wave_drawn(store: InFiles, number: int, place: int) -> Drawn:
    """Read a wave of a run, or raise DamagedFileError if it is yet to be drawn."""
    return store.load(_kept(number, place), "wave", Drawn)


def _kept(number: int, place: int) -> Checkpoint:
    return Checkpoint(f"network{number}", place)
