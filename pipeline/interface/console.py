"""Standard output for results and standard error for the rest. Neither reads text as markup."""

from __future__ import annotations

import os
import re
import stat
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, TYPE_CHECKING

from pipeline.words import printable
from pipeline.workflows.reporter import Reporter

if TYPE_CHECKING:
    from pipeline.cluster.cluster import Cluster
    from pipeline.store.fit_state import FitState
    from pipeline.store.heartbeat import Heartbeat


class Messages(Reporter):
    """Prints progress and warnings, or with `quiet` only warnings."""

    def __init__(self, quiet: bool = False) -> None:
        from rich.console import Console  # slow to import, and a table needs none

        self.quiet = quiet
        self.console = Console(
            stderr=True, markup=False, emoji=False, highlight=False, force_jupyter=False
        )

    def say(self, text: str) -> None:
        if not self.quiet:
            self.console.print(printable(guarded(text, self.console.file)), soft_wrap=True)

    def warn(self, text: str) -> None:
        self.console.print(printable(f"Warning: {text}"), soft_wrap=True, style="yellow")

    @contextmanager
    def watching(
        self, cluster: Cluster, heartbeat: Heartbeat, title: str
    ) -> Iterator[Callable[[FitState], None]]:
        from pipeline.interface.watch.monitor import Monitor  # slow to import
        from pipeline.interface.watch.progress import progress_view

        with progress_view(self, self.console) as view:
            yield Monitor(cluster, heartbeat, title, self, view).refresh

    def write_report(self, folder: Path) -> None:
        """Only warns of a fault in the report, which must not cost the results of long work."""
        try:
            from pipeline.interface.report.page import write_report  # slow to import

            write_report(folder)
        except Exception as error:
            self.warn(
                f"The results are saved, but report.html could not be written "
                f"({type(error).__name__}: {error}). The command `report` tries again."
            )


def guarded(text: str, stream: IO[str]) -> str:
    """A file that is to hold the dashboard's token is closed to others, or else does not get it."""
    tokenless = re.sub(r"\?token=[0-9a-f]{48}", "", text)
    with suppress(AttributeError, OSError):  # a notebook's stream is no file
        mode = os.fstat(stream.fileno()).st_mode if tokenless != text else 0
        if stat.S_ISREG(mode) and mode & 0o044 and os.name == "posix":
            text, whole = tokenless, text
            os.chmod(stream.fileno(), stat.S_IMODE(mode) & 0o700)
            return whole
    return text
