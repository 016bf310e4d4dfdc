"""One single-threaded Dask worker that lives no longer than its driver.

    python -m pipeline.cluster.worker NAME KEY_FILE [--address ADDRESS] [--preload MODULE ...]

A local worker is started before its scheduler, and reads the address from standard input.
"""

import argparse
import asyncio
import gc
import importlib
import os
import queue
import socket
import sys
import threading
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from pipeline.cluster.keys import LOOPBACK, security_from

_CONNECT_SECONDS = 60
# No pages, and no close watch on the process, which would take time from the tasks.
LEAN = {
    "distributed.admin.tick.interval": "500ms",
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    # Some network file systems have no locks, and the scratch folders go with the key anyway.
    "distributed.worker.use-file-locking": False,
}


def _follow_driver(addresses: queue.SimpleQueue[str]) -> None:
    # The pipe closes when the driver ends, however it ends.
    while line := os.read(sys.stdin.fileno(), 1024):
        addresses.put(line.decode().strip())
    os._exit(0)


def _host_facing(address: str) -> str:
    """This machine's end of a connection to the driver. Dask would listen on every network."""
    parts = urlsplit(address)
    try:
        with socket.create_connection((parts.hostname, parts.port or 0), _CONNECT_SECONDS) as probe:
            return probe.getsockname()[0]
    except OSError as error:
        sys.exit(
            f"{socket.gethostname()} cannot reach the driver at {address}: {error}. If the driver "
            "is still running, set cluster.interface to a network that it shares with this node."
        )


async def start_worker(address: str, name: str, key_file: Path, host: str, threads: int) -> Any:
    import dask
    from distributed import Worker

    with dask.config.set(LEAN):
        worker = Worker(
            address,
            name=name,
            host=host,
            protocol="tls",
            nthreads=threads,
            # Dask would count the pages of mapped files, which workers share.
            memory_limit=0,
            security=security_from(key_file),
            dashboard_address=f"{LOOPBACK}:0",
            local_directory=str(key_file.parent),
            death_timeout=_CONNECT_SECONDS,
        )
        return await worker


async def _serve(address: str, name: str, key_file: Path, host: str) -> None:
    from distributed import Status

    worker = await start_worker(address, name, key_file, host, threads=1)
    worker.batched_stream.interval = 0  # Batching would delay each result.
    # What has been imported stays, so the collector need not go through it again and again.
    gc.freeze()
    gc.enable()
    while worker.status not in (Status.closing, Status.closed, Status.failed):
        await asyncio.sleep(0.1)
    # An orderly close would wait for the running task, which would go on writing.
    os._exit(0)


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("name")
    parser.add_argument("key_file", type=Path)
    parser.add_argument("--address")
    parser.add_argument("--preload", nargs="*", default=[])
    arguments = parser.parse_args()
    addresses: queue.SimpleQueue[str] = queue.SimpleQueue()
    if arguments.address:
        host = _host_facing(arguments.address)
        addresses.put(arguments.address)
    else:
        host = LOOPBACK
        threading.Thread(target=_follow_driver, args=(addresses,), daemon=True).start()
    gc.disable()
    for module in ("distributed", *arguments.preload):
        importlib.import_module(module)
    asyncio.run(_serve(addresses.get(), arguments.name, arguments.key_file, host))


if __name__ == "__main__":
    main()
