"""A run's progress: live bars on a terminal, plain lines in a log."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Column, Table

from pipeline.interface.watch.chains import ChainStatus, shortlist
from pipeline.interface.watch.pace import Total
from pipeline.words import rounded
from pipeline.workflows.reporter import Reporter

_NUMBERS = ("proposals/s", "accepted", "distance", "state")


class ProgressView:
    def __init__(self, reporter: Reporter, live: Live | None) -> None:
        self._reporter, self._live = reporter, live
        self._began, self._said_at = time.monotonic(), 0.0
        self._phases: set[str] = set()

    def show(self, totals: Sequence[Total], chains: Sequence[ChainStatus]) -> None:
        if self._live is None:
            self._log(totals, chains)
        else:
            self._live.update(_bars(totals, chains), refresh=True)

    def _log(self, totals: Sequence[Total], chains: Sequence[ChainStatus]) -> None:
        """Writes a line for the whole run at each new phase, and otherwise ever more rarely."""
        now, facts = time.monotonic() - self._began, [total.text() for total in totals]
        heard = [chain for chain in chains if chain.rate and chain.draws]
        heard = [chain for chain in heard if chain.state == "running"] or heard[-1:]
        phases = self._phases | {chain.phase for chain in heard[:1]}
        if facts and (phases != self._phases or now > self._said_at + min(10 + now / 10, 600)):
            self._said_at, self._phases = now, phases
            for chain in heard[:1]:
                numbers = "{} proposals/s, {} accepted, distance {}".format(*_numbers(chain))
                facts.append(f"{chain.name} {chain.phase}: {numbers}")
            self._reporter.say(f"[{now:5.0f} s] {'; '.join(facts)}")


def _numbers(chain: ChainStatus) -> list[str]:
    return [rounded(chain.rate) if chain.rate else "", *chain.cells()[-2:], chain.state]


def _bars(totals: Sequence[Total], chains: Sequence[ChainStatus]) -> Group:
    """The bars fit 80 columns, with a side run's long name too."""
    table = Table(
        Column("chain", no_wrap=True),
        Column("phase", no_wrap=True, min_width=11),
        Column(""),
        *(Column(name, justify="right", no_wrap=True, min_width=7) for name in _NUMBERS),
        box=None,
        padding=(0, 1, 0, 0),
        header_style="dim",
        show_header=bool(chains),
    )
    for chain in shortlist(chains):
        bar = ProgressBar(total=1, completed=chain.done, width=12)
        table.add_row(chain.name, chain.phase, bar, *_numbers(chain))
    whole = Table.grid(padding=(0, 1))
    for total in totals:
        whole.add_row(ProgressBar(total=1, completed=total.done, width=24), total.text())
    return Group(table, whole)


@contextmanager
def progress_view(reporter: Reporter, console: Console) -> Iterator[ProgressView]:
    if reporter.quiet or not console.is_terminal or console.is_dumb_terminal:
        yield ProgressView(reporter, None)
        return
    with Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False) as live:
        yield ProgressView(reporter, live)
