"""Commands and local workers that start at once, as forks of a process that has imported all.

Importing takes longer than most of the tests' fits do. A fork is a process like any other, with
its own signals, streams and exit status. The tests of the tutorials, of the installed package and
of `pipeline.cluster` start Python anew.
"""

import atexit
import gc
import json
import os
import pkgutil
import signal
import socket
import subprocess
import sys
import threading
from contextlib import suppress
from functools import cache
from importlib import import_module

from tests.references import ROOT

_WORKER = "pipeline.cluster.worker"
_LIBRARIES = ["cryptography.x509", "matplotlib.backends.backend_svg", "xarray"]
_environment = {}


def keep_environment():
    """Note the variables for the server to start with, before any test has changed them."""
    _environment.update(os.environ)


@cache
def _server():
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    with theirs:
        words = [sys.executable, "-m", __name__]
        process = subprocess.Popen(
            words, stdin=theirs, stdout=subprocess.DEVNULL, cwd=ROOT, env=_environment
        )
    atexit.register(lambda: (process.kill(), process.wait()))
    return ours


class Fork:
    """Calls the `main` of a module in a new session. It is handled like a `subprocess.Popen`."""

    def __init__(self, module, arguments, stdout, stderr, cwd=None, env=None, server=None):
        server, self.returncode = server or _server(), None
        self._news, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        request = [
            module,
            [*map(str, arguments)],
            os.path.abspath(cwd or "."),
            {**(env or os.environ)},
        ]
        with theirs:
            files = [each.fileno() for each in (server, theirs, stdout, stderr)]
            socket.send_fds(server, [json.dumps(request).encode()], files)
        self.pid = int(self._news.recv(16))

    def poll(self, seconds=0):
        if self.returncode is None:
            self._news.settimeout(seconds)
            with suppress(BlockingIOError, TimeoutError):
                self.returncode = int(self._news.recv(16))
                self._news.close()
        return self.returncode

    def wait(self, timeout=None):
        assert self.poll(timeout) is not None, "the process did not end"
        return self.returncode

    def kill(self):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, signal.SIGKILL)


def forking_workers(server=None):
    """A `subprocess.Popen` that forks local workers, and starts any other program as usual."""

    class Popen(subprocess.Popen):
        def __new__(cls, args, *others, **options):
            if not isinstance(args, list) or _WORKER not in args:
                return super().__new__(cls)
            kept = {key: options[key] for key in ("stdout", "stderr", "env")}
            return Fork(_WORKER, args[args.index(_WORKER) + 1 :], server=server, **kept)

    return Popen


def _await_request():
    """Serve requests, and return one in each fork, whose parent stays to report how it ends."""
    requests = socket.socket(fileno=os.dup(0))
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    while True:
        request, files, *_ = socket.recv_fds(requests, 1 << 20, 4)
        if not request:
            sys.exit()
        if os.fork() == 0:
            break
        for file in files:
            os.close(file)
        with suppress(ChildProcessError):
            while os.waitpid(-1, os.WNOHANG)[0]:
                pass
    requests.close()
    server, news, *streams = files
    if child := os.fork():
        try:
            os.write(news, b"%d" % child)
            os.write(news, b"%d" % os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
        finally:
            os._exit(0)
    os.close(news)
    os.setsid()
    for number, stream in enumerate(streams, start=1):
        os.dup2(stream, number)
        os.close(stream)
    subprocess.Popen = forking_workers(socket.socket(fileno=server))
    return json.loads(request)


def _serve():
    gc.disable()
    import dask

    from tests import barrier

    for module in pkgutil.walk_packages([str(ROOT / "pipeline")], "pipeline."):
        if module.name != "pipeline.__main__":
            import_module(module.name)
    for name in _LIBRARIES:
        import_module(name)
    gc.freeze()
    gc.enable()

    module, sys.argv[1:], folder, environment = _await_request()
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    dask.config.refresh()
    # A shell makes its background commands ignore Ctrl-C.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    barrier.install()
    try:
        status = import_module(module).main()
    except SystemExit as end:
        status = end.code
        if isinstance(status, str):
            raise
    # As Python ends, but for taking its modules apart, which would copy most of the fork's pages.
    threading._shutdown()
    atexit._run_exitfuncs()
    sys.stdout.flush()
    os._exit(status or 0)


if __name__ == "__main__":
    _serve()
