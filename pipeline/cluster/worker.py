"""One single-threaded Dask worker that lives no longer than its driver.

    python -m pipeline.cluster.worker NAME KEY_FILE [--address ADDRESS] [--preload MODULE ...]

A local worker is started before its scheduler, and reads the address from standard input.
"""

import argparse
import asyncio
import importlib
import os
import queue
import sys
import threading
from pathlib import Path

from pipeline.cluster.keys import security_from
from pipeline.cluster.task import describe

_CONNECT_SECONDS = 60


def _follow_driver(addresses: queue.SimpleQueue[str]) -> None:
    # The pipe closes when the driver ends, however it ends.
    for line in sys.stdin:
        addresses.put(line.strip())
    os._exit(0)


async def _serve(name: str, key_file: Path, address: str) -> None:
    import dask
    from distributed import Status, Worker

    dask.config.set(
        {
            "distributed.worker.http.routes": [],
            "distributed.worker.profile.enabled": False,
            # Long kernels are expected, and the monitor's thread costs time.
            "distributed.admin.system-monitor.gil.enabled": False,
        }
    )
    try:
        worker = await Worker(
            address,
            name=name,
            nthreads=1,
            # Dask would count the pages of mapped files, which workers share.
            memory_limit=0,
            security=security_from(key_file),
            dashboard_address="127.0.0.1:0",
            local_directory=str(key_file.parent),
            death_timeout=_CONNECT_SECONDS,
        )
    except (OSError, RuntimeError) as error:
        reason = describe(error.__cause__ or error)
        print(f"Cannot reach the driver at {address}. {reason}", file=sys.stderr, flush=True)
        os._exit(1)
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
        addresses.put(arguments.address)
    else:
        threading.Thread(target=_follow_driver, args=(addresses,), daemon=True).start()
    for module in ("distributed", *arguments.preload):
        importlib.import_module(module)
    asyncio.run(_serve(arguments.name, arguments.key_file, addresses.get()))


if __name__ == "__main__":
    main()
