"""What surrounds a task on its worker."""

import errno
import logging
import pickle
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from pipeline.errors import PipelineError, StorageError


@dataclass(frozen=True)
class Outcome:
    """A task's result, or why it may be tried again, or the error that ends the run."""

    result: Any = None
    failure: str | None = None
    error: PipelineError | None = None


@dataclass(frozen=True)
class _Running:
    worker: Any
    key: str
    topic: str


_running: ContextVar[_Running | None] = ContextVar("running", default=None)


def report_progress(news: dict[str, Any]) -> None:
    """Sends `news` to the driver's `Cluster.on_progress` callback. Does nothing outside a task."""
    if running := _running.get():
        # Dask's events cannot carry NumPy values, but they can carry bytes.
        running.worker.log_event(running.topic, pickle.dumps(news))


def should_stop() -> bool:
    """Whether nobody awaits this task's result any more. False outside a task."""
    running = _running.get()
    if running is None:
        return False
    task = running.worker.state.tasks.get(running.key)
    closing = running.worker.status.name in ("closing", "closed", "failed")
    return closing or task is None or task.state == "cancelled"


def describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}".removesuffix(": ")


def execute(pickled_task: bytes, key: str, topic: str) -> bytes:
    """Returns a pickled Outcome. A task or result that cannot travel is a failure too."""
    import cloudpickle
    from distributed import get_worker

    token = _running.set(_Running(get_worker(), key, topic))
    try:
        return cloudpickle.dumps(Outcome(result=pickle.loads(pickled_task)()))
    except (Exception, SystemExit) as error:
        return cloudpickle.dumps(_outcome_of(error))
    finally:
        _running.reset(token)


def _outcome_of(error: BaseException) -> Outcome:
    if isinstance(error, PipelineError):
        return Outcome(error=error)
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        return Outcome(error=StorageError(f"The disk is full: {error}"))
    logging.getLogger("distributed.worker").error("A task failed", exc_info=error)
    return Outcome(failure=describe(error))
