"""How a workflow tells of itself."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pipeline.cluster.cluster import Cluster
    from pipeline.store.fit_state import FitState
    from pipeline.store.heartbeat import Heartbeat


class Reporter:
    """Takes a workflow's news and tells nobody. The interface has a subclass that does."""

    quiet = True

    def say(self, text: str) -> None:
        pass

    def warn(self, text: str) -> None:
        pass

    @contextmanager
    def watching(
        self, cluster: Cluster, heartbeat: Heartbeat, title: str
    ) -> Iterator[Callable[[FitState], None]]:
        """Gives a function to call with a fit's state as it changes."""
        yield lambda state: None

    def write_report(self, folder: Path) -> None:
        """Write a run's report, in a folder whose lock the caller holds."""
