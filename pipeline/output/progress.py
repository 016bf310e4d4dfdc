"""Each chain's progress: live bars on a terminal, plain lines in a log."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Column, Table

from pipeline.output.console import Messages
from pipeline.watch.tracks import TrackStatus
from pipeline.words import duration, rounded

_MOST_BARS = 16
_NUMBERS = ("proposals/s", "accepted", "distance", "left")


class ProgressView:
    def __init__(self, messages: Messages, live: Live | None) -> None:
        self._messages, self._live = messages, live
        self._began = time.monotonic()
        self._said: dict[str, tuple[str, float]] = {}

    def show(self, tracks: Sequence[TrackStatus]) -> None:
        if self._live is None:
            self._log(tracks)
        else:
            self._live.update(_bars(tracks), refresh=True)

    def _log(self, tracks: Sequence[TrackStatus]) -> None:
        """A line at each new phase, and otherwise ever more rarely."""
        now = time.monotonic() - self._began
        for track in tracks:
            if not track.rate or not track.draws:
                continue
            phase, when = self._said.get(track.name, ("", 0.0))
            due = track.state == "running" and now > when + min(15 + now / 10, 600)
            if phase != track.phase or due:
                self._said[track.name] = track.phase, now
                facts = "{} proposals/s, {} accepted, distance {}, {} left".format(*_numbers(track))
                self._messages.say(f"[{now:5.0f} s] {track.name} {track.phase}: {facts}")


def _numbers(track: TrackStatus) -> list[str]:
    rate = rounded(track.rate) if track.rate else ""
    left = "" if track.seconds_left is None else duration(track.seconds_left)
    return [rate, *track.cells()[-2:], left]


def _bars(tracks: Sequence[TrackStatus]) -> Table:
    """It fits 80 columns, with a branch's long name too."""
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
    if len(tracks) > _MOST_BARS:
        finished = sum(track.state == "done" for track in tracks)
        table.caption = f"{finished} of {len(tracks)} done"
        tracks = sorted(tracks, key=lambda track: (track.state != "running", track.state == "done"))
    for track in tracks[:_MOST_BARS]:
        *numbers, left = _numbers(track)
        bar = ProgressBar(total=1, completed=track.done, width=12)
        table.add_row(
            track.name,
            track.phase,
            bar,
            *numbers,
            left if track.state == "running" else track.state,
        )
    return table


@contextmanager
def progress_view(messages: Messages) -> Iterator[ProgressView]:
    console = messages.console
    if messages.quiet or not console.is_terminal or console.is_dumb_terminal:
        yield ProgressView(messages, None)
        return
    with Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False) as live:
        yield ProgressView(messages, live)
