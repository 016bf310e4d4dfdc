"""One single-threaded Dask worker that lives no longer than its driver.

    python -m pipeline.cluster.worker NAME KEY_FILE --address ADDRESS [--preload MODULE ...]

Of the options that dask-jobqueue adds for `dask worker`, it follows those about the network.
"""

import argparse
import asyncio
import gc
import importlib
import os
import socket
import sys
from ipaddress import IPv4Interface
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import psutil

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


def networks() -> dict[str, IPv4Interface]:
    """This machine's address on each of its interfaces."""
    return {
        name: IPv4Interface((address.address, address.netmask or 32))
        for name, addresses in psutil.net_if_addrs().items()
        for address in reversed(addresses)
        if address.family == socket.AF_INET
    }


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


async def start_worker(address: str, name: str, key_file: Path, **options: Any) -> Any:
    import dask
    from distributed import Worker

    with dask.config.set(LEAN):
        worker = await Worker(
            address,
            name=name,
            protocol="tls",
            nthreads=1,
            # Dask would count the pages of mapped files, which workers share.
            memory_limit=0,
            security=security_from(key_file),
            dashboard_address=f"{LOOPBACK}:0",
            local_directory=str(key_file.parent),
            **options,
        )
    worker.http_server.stop()  # Dask cannot be told to open none.
    worker.batched_stream.interval = 0  # Batching would delay each result.
    return worker


async def _serve(options: argparse.Namespace, host: str) -> None:
    from distributed import Status

    network = {"host": host, "port": options.worker_port, "death_timeout": options.death_timeout}
    worker = await start_worker(options.address, options.name, options.key_file, **network)
    # What has been imported stays, so the collector need not go through it again and again.
    gc.freeze()
    gc.enable()
    while worker.status not in (Status.closing, Status.closed, Status.failed):
        await asyncio.sleep(0.1)
    # An orderly close would wait for the running task, which would go on writing.
    os._exit(0)


def main() -> None:
    parser = argparse.ArgumentParser(allow_abbrev=False)
    parser.add_argument("name")
    parser.add_argument("key_file", type=Path)
    parser.add_argument("--address", required=True)
    parser.add_argument("--preload", nargs="*", default=[])
    parser.add_argument("--interface")
    parser.add_argument("--worker-port")
    parser.add_argument("--death-timeout", default=_CONNECT_SECONDS)
    options, _ = parser.parse_known_args()
    gc.disable()
    for module in ("distributed", *options.preload):
        importlib.import_module(module)
    facing = _host_facing(options.address)  # late, so that it ends a worker whose driver has gone
    chosen = networks().get(options.interface)
    asyncio.run(_serve(options, str(chosen.ip) if chosen else facing))


if __name__ == "__main__":
    main()
