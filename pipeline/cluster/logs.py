"""Keeps Dask's logging off the terminal, and reads the logs of workers."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from logging.handlers import RotatingFileHandler
from pathlib import Path

_LOGGERS = ("distributed", "tornado", "tornado.application", "bokeh", "asyncio")


class _LogFile(RotatingFileHandler):
    def handleError(self, record: logging.LogRecord) -> None:
        """Ignore a failure to log. Whoever has results to write reports a full disk."""


@contextmanager
def dask_logging_to(path: Path) -> Iterator[None]:
    import distributed  # noqa: F401  (its import installs the handlers that are replaced here)

    handler = _LogFile(path, maxBytes=5_000_000, backupCount=1, encoding="utf-8")
    handler.setFormatter(logging.Formatter("%(asctime)s %(name)s %(levelname)s %(message)s"))
    loggers = [logging.getLogger(name) for name in _LOGGERS]
    before = [(logger.handlers, logger.propagate) for logger in loggers]
    for logger in loggers:
        logger.handlers, logger.propagate = [handler], False
    try:
        yield
    finally:
        for logger, (handlers, propagate) in zip(loggers, before, strict=True):
            logger.handlers, logger.propagate = handlers, propagate
        with suppress(OSError):
            handler.close()


def last_lines(path: Path, count: int = 12) -> list[str]:
    """The end of a log, less routine lines and the frames of tracebacks."""
    try:
        text = path.read_text(encoding="utf-8", errors="replace")
    except OSError:
        return []
    text = re.sub(r"^Traceback \(most recent call last\):\n(?:[ \t].*\n)*", "", text, flags=re.M)
    lines = [line for line in text.splitlines() if line.strip() and " - INFO - " not in line]
    return ["".join(c if c.isprintable() else " " for c in line) for line in lines[-count:]]
