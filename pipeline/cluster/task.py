"""What surrounds a task on its worker."""

import pickle
from contextvars import ContextVar
from typing import Any, NamedTuple


class _Running(NamedTuple):
    worker: Any
    key: str
    topic: str


_running: ContextVar[_Running | None] = ContextVar("running", default=None)
_begun: set[str] = set()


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


def execute(pickled_task: bytes, key: str, topic: str, *after: Any) -> Any:
    """Runs a task on its worker. `after` serves only to draw the dashboard's graph."""
    from distributed import get_worker

    # Dask would run a task again to rebuild a lost result from it. The driver has that already.
    if key in _begun:
        return None
    _begun.add(key)
    token = _running.set(_Running(get_worker(), key, topic))
    try:
        return pickle.loads(pickled_task)()
    finally:
        _running.reset(token)
