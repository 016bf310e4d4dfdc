"""Each chain's progress: live bars on a terminal, plain lines in a log."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table

from pipeline.output.console import Messages
from pipeline.words import duration, rounded

_MOST_BARS = 16


@dataclass(frozen=True)
class ChainProgress:
    name: str
    phase: str
    done: float  # the share of the work planned so far
    rate: float  # proposals a second
    acceptance: float
    distance: float  # the largest |dz|, in rough standard deviations
    seconds_left: float  # of the work planned so far

    def cells(self) -> list[str]:
        return [
            f"{rounded(self.rate)} proposals/s",
            f"{self.acceptance:.0%} accepted",
            f"distance {self.distance:.1f}",
            f"{duration(self.seconds_left)} left",
        ]


class ProgressView:
    def __init__(self, messages: Messages, live: Live | None) -> None:
        self._messages, self._live = messages, live
        self._began = time.monotonic()
        self._said: dict[str, tuple[str, float]] = {}

    def show(self, chains: Sequence[ChainProgress]) -> None:
        if self._live is None:
            self._log(chains)
            return
        table = Table.grid(padding=(0, 1))
        for chain in sorted(chains, key=lambda chain: chain.done >= 1)[:_MOST_BARS]:
            bar = ProgressBar(total=1, completed=chain.done, width=10)
            table.add_row(chain.name, chain.phase, bar, *chain.cells())
        self._live.update(table, refresh=True)

    def _log(self, chains: Sequence[ChainProgress]) -> None:
        """A line at each new phase, and otherwise ever more rarely."""
        now = time.monotonic() - self._began
        for chain in chains:
            phase, when = self._said.get(chain.name, ("", 0.0))
            if phase != chain.phase or (chain.done < 1 and now > when + min(15 + now / 10, 600)):
                self._said[chain.name] = chain.phase, now
                facts = ", ".join(chain.cells())
                self._messages.say(f"[{now:5.0f} s] {chain.name} {chain.phase}: {facts}")


@contextmanager
def progress_view(messages: Messages) -> Iterator[ProgressView]:
    console = messages.console
    if messages.quiet or not console.is_terminal or console.is_dumb_terminal:
        yield ProgressView(messages, None)
        return
    with Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False) as live:
        yield ProgressView(messages, live)
