"""How far all the chains, or all of a batch of tasks, have come, and how long they will take."""

import time
from collections import deque
from typing import NamedTuple

from pipeline.words import duration

_WINDOW_SECONDS = 30
# A pace is judged from at least so long, and a shorter time left is not worth telling.
_LEAST_SECONDS = 2


class Total(NamedTuple):
    name: str
    finished: int
    of: int
    done: float  # a share of the work
    seconds_left: float | None
    may_grow: bool = False  # by work that cannot be foreseen yet

    def text(self) -> str:
        roughly = "at least" if self.may_grow else "about"
        left = f", {roughly} {duration(self.seconds_left)} left" if self.seconds_left else ""
        return f"{self.name}: {self.finished:,} of {self.of:,} done{left}"


class Pace:
    """Measures a run's speed by the clock, so that workers and gaps between tasks both count."""

    def __init__(self) -> None:
        self._changes: deque[tuple[float, float]] = deque()  # when, and the work done by then

    def seconds_left(self, done: float, planned: float) -> float | None:
        changes, now = self._changes, time.monotonic()
        # The clock starts anew with other work, and stands until the work is under way.
        if changes and (done < changes[-1][1] / 2 or done == changes[0][1]):
            changes.clear()
        if not changes or done != changes[-1][1]:
            changes.append((now, done))
        while len(changes) > 10 and changes[1][0] < now - _WINDOW_SECONDS:
            changes.popleft()
        seconds, gained = now - changes[0][0], done - changes[0][1]
        left = (planned - done) * seconds / gained if gained > 0 and len(changes) > 3 else 0
        return left if min(left, seconds) >= _LEAST_SECONDS else None
