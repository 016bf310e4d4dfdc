"""The dashboard's page: each chain's state, and its traces of θ and dz as inline SVG."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import jinja2
import numpy as np

from pipeline.chains.schedule import Stage
from pipeline.chains.trace import Trace
from pipeline.interface.watch.chains import HEADER, ChainStatus, census, shortlist
from pipeline.interface.watch.pace import Total
from pipeline.words import rounded

# Okabe and Ito's colours, which colour-blind readers tell apart. Further chains are not drawn.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#000000")
_MOST_POINTS = 240
_WIDTH, _HEIGHT = 1000, 200  # of a plot's own coordinates


@dataclass(frozen=True)
class Curve:
    name: str
    rows: np.ndarray
    ahead: Mapping[int, np.ndarray]  # some rows beyond those, by draw from 1

    def thinned(self, wanted: np.ndarray, n_terms: int) -> tuple[np.ndarray, Trace]:
        """Gives the draws, from 1, and the values of the wanted rows and of the last ones."""
        n = len(self.rows)
        kept = np.unique(np.r_[wanted[wanted < n], max(n - 1, 0) : n].astype(int))
        later = sorted(self.ahead)
        rows = np.vstack([self.rows[kept], *(self.ahead[draw] for draw in later)])
        return np.r_[kept + 1, later], Trace(rows, n_terms)


@dataclass(frozen=True)
class Scene:
    """Holds all that the page shows. There are no chains while the network is being prepared."""

    title: str
    labels: Sequence[str] = ()
    stages: Sequence[Stage] = ()
    chains: Sequence[ChainStatus] = ()
    curves: Sequence[Curve] = ()
    totals: Sequence[Total] = ()


@dataclass(frozen=True)
class _Plot:
    low: str
    high: str
    zero: int | None
    lines: list[str]


def render_page(scene: Scene) -> str:
    phases = [
        (phase, sum(stage.draws for stage in stages))
        for phase, stages in itertools.groupby(scene.stages, lambda stage: stage.phase)
    ]
    # Each phase gets the same width: θ moves most in the first, which is often the shortest.
    ends = np.cumsum([0, *(draws for _, draws in phases)])
    marks = np.linspace(0, _WIDTH, len(ends))
    wanted = np.interp(np.linspace(0, _WIDTH, _MOST_POINTS), marks, ends)
    curves = [curve.thinned(wanted, len(scene.labels)) for curve in scene.curves]
    x = [np.interp(draws, ends, marks) for draws, _ in curves]
    terms = [
        (
            label,
            _plot(x, [trace.theta[:, term] for _, trace in curves], with_zero=False),
            _plot(x, [trace.dz[:, term] for _, trace in curves], with_zero=True),
        )
        for term, label in enumerate(scene.labels)
    ]
    legend = {curve.name: colour for curve, colour in zip(scene.curves, COLOURS, strict=False)}
    listed = {chain.name for chain in shortlist(scene.chains)} | legend.keys()
    return _template().render(
        listed=[chain for chain in scene.chains if chain.name in listed],
        census=census(scene.chains),
        legend=legend,
        scene=scene,
        header=HEADER,
        colours=COLOURS,
        terms=terms,
        phases=phases,
        borders=marks[1:-1],
        width=_WIDTH,
        height=_HEIGHT,
        rounded=rounded,
    )


def _plot(x: Sequence[np.ndarray], y: Sequence[np.ndarray], with_zero: bool) -> _Plot | None:
    # Not drawn: a diverged chain's NaN, and the stand-in for a θ fixed at minus infinity.
    shown = [abs(values) < 1e99 for values in y]
    every = np.concatenate([[], *(values[kept] for values, kept in zip(y, shown, strict=True))])
    if not len(every):
        return None
    if with_zero:
        every = np.r_[every, 0.0]
    low, high = every.min(), every.max()
    if low == high:
        low, high = low - 1, high + 1
    scale = _HEIGHT / (high - low)
    lines = [
        " ".join(map("{:.0f},{:.0f}".format, across[kept], (high - values[kept]) * scale))
        for across, values, kept in zip(x, y, shown, strict=True)
    ]
    return _Plot(f"{low:.4g}", f"{high:.4g}", round(high * scale) if with_zero else None, lines)


@cache
def _template() -> jinja2.Template:
    text = (files("pipeline.interface.watch") / "page.html").read_text(encoding="utf-8")
    return jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined).from_string(text)
