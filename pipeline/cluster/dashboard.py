"""Dask's dashboard, and pages of our own on the same server."""

import asyncio
import getpass
import re
import socket
from collections.abc import Callable
from typing import Any

from tornado import web


class _Page(web.RequestHandler):
    def initialize(self, render: Callable[[], str]) -> None:
        self._render = render

    async def get(self) -> None:
        self.set_header("Cache-Control", "no-store")
        # On another thread, so that a slow page does not hold up the scheduler.
        page = await asyncio.to_thread(self._render)
        self.write(page.encode(errors="backslashreplace"))  # a path need not be UTF-8


class Dashboard:
    """Loads Bokeh at the first visit: that takes a second, and most runs are never watched."""

    def __init__(self, scheduler: Any) -> None:
        self._scheduler = scheduler
        self._port = scheduler.http_server.port
        self._pages: dict[str, Callable[[], str]] = {}
        self._navigation: list[str] | None = None
        self.address = f"http://127.0.0.1:{self._port}/status"
        find_handler = scheduler.http_application.find_handler

        def load_then_find(request: Any, **options: Any) -> Any:
            self._load()
            return find_handler(request, **options)

        scheduler.http_application.find_handler = load_then_find

    def tunnel(self) -> str:
        port = self._port
        return f"ssh -N -L {port}:127.0.0.1:{port} {getpass.getuser()}@{socket.gethostname()}"

    def add_page(self, route: str, render: Callable[[], str]) -> None:
        self._scheduler.loop.add_callback(self._add_page, route.strip("/"), render)

    def _add_page(self, name: str, render: Callable[[], str]) -> None:
        if name not in self._pages:
            rule = (f"/{re.escape(name)}", _Page, {"render": lambda: self._pages[name]()})
            self._scheduler.http_application.add_handlers(".*", [rule])
            if self._navigation is not None:
                self._navigation.append(name)
        self._pages[name] = render

    def _load(self) -> None:
        if self._navigation is not None:
            return
        from distributed.dashboard.scheduler import connect, template_variables

        scheduler = self._scheduler
        connect(scheduler.http_application, scheduler.http_server, scheduler, prefix="/")
        self._navigation = template_variables(scheduler)["pages"]
        self._navigation.extend(self._pages)
