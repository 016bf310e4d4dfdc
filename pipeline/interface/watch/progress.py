"""Each chain's progress: live bars on a terminal, plain lines in a log."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from rich.console import Console
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Column, Table

from pipeline.interface.watch.chains import ChainStatus
from pipeline.words import duration, rounded
from pipeline.workflows.reporter import Reporter

_MOST_BARS = 16
_NUMBERS = ("proposals/s", "accepted", "distance", "left")


class ProgressView:
    def __init__(self, reporter: Reporter, live: Live | None) -> None:
        self._reporter, self._live = reporter, live
        self._began = time.monotonic()
        self._said: dict[str, tuple[str, float]] = {}

    def show(self, chains: Sequence[ChainStatus]) -> None:
        if self._live is None:
            self._log(chains)
        else:
            self._live.update(_bars(chains), refresh=True)

    def _log(self, chains: Sequence[ChainStatus]) -> None:
        """A line at each new phase, and otherwise ever more rarely."""
        now = time.monotonic() - self._began
        for chain in chains:
            if not chain.rate or not chain.draws:
                continue
            phase, when = self._said.get(chain.name, ("", 0.0))
            due = chain.state == "running" and now > when + min(15 + now / 10, 600)
            if phase != chain.phase or due:
                self._said[chain.name] = chain.phase, now
                facts = "{} proposals/s, {} accepted, distance {}, {} left".format(*_numbers(chain))
                self._reporter.say(f"[{now:5.0f} s] {chain.name} {chain.phase}: {facts}")


def _numbers(chain: ChainStatus) -> list[str]:
    rate = rounded(chain.rate) if chain.rate else ""
    seconds = chain.seconds_left
    left = "" if seconds is None else "<1 s" if seconds < 1 else duration(seconds)
    return [rate, *chain.cells()[-2:], left]


def _bars(chains: Sequence[ChainStatus]) -> Table:
    """It fits 80 columns, with a side run's long name too."""
    table = Table(
        Column("chain", no_wrap=True),
        Column("phase", no_wrap=True, min_width=11),
        Column(""),
        *(Column(name, justify="right", no_wrap=True, min_width=7) for name in _NUMBERS),
        box=None,
        padding=(0, 1, 0, 0),
        header_style="dim",
        caption_justify="left",
    )
    if len(chains) > _MOST_BARS:
        finished = sum(chain.state == "done" for chain in chains)
        table.caption = f"{finished} of {len(chains)} done"
        chains = sorted(chains, key=lambda chain: (chain.state != "running", chain.state == "done"))
    for chain in chains[:_MOST_BARS]:
        *numbers, left = _numbers(chain)
        bar = ProgressBar(total=1, completed=chain.done, width=12)
        table.add_row(
            chain.name,
            chain.phase,
            bar,
            *numbers,
            left if chain.state == "running" else chain.state,
        )
    return table


@contextmanager
def progress_view(reporter: Reporter, console: Console) -> Iterator[ProgressView]:
    if reporter.quiet or not console.is_terminal or console.is_dumb_terminal:
        yield ProgressView(reporter, None)
        return
    with Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False) as live:
        yield ProgressView(reporter, live)
