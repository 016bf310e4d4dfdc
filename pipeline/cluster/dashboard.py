"""Dask's dashboard, and pages of our own on the same server, for those who have the token."""

import asyncio
import getpass
import re
import secrets
import socket
from collections.abc import Callable
from typing import Any

from tornado import web

# Not Dask's proxy, which would reach other ports of this machine.
_ROUTES = ("scheduler.info", "scheduler.json", "health", "statics")


class _Page(web.RequestHandler):
    def initialize(self, render: Callable[[], str]) -> None:
        self._render = render

    async def get(self) -> None:
        self.set_header("Cache-Control", "no-store")
        # On another thread, so that a slow page does not hold up the scheduler.
        page = await asyncio.to_thread(self._render)
        self.write(page.encode(errors="backslashreplace"))  # a path need not be UTF-8


class _Refusal(web.RequestHandler):
    def prepare(self) -> None:
        self.set_status(403)
        self.finish("Open the whole address that the run printed, with its token.")


class _Cookie(web.OutputTransform):
    """Hands the token to the browser, for a page's links, scripts and websocket."""

    def __init__(self, request: Any) -> None:
        self._cookie = getattr(request, "cookie_to_set", None)

    def transform_first_chunk(self, status: int, headers: Any, chunk: bytes, _: bool) -> Any:
        if self._cookie:
            headers.add("Set-Cookie", f"{self._cookie}; Path=/; HttpOnly; SameSite=Strict")
        return status, headers, chunk


class Dashboard:
    """The scheduler begins with no pages. They are loaded at the first visit that has the token.

    Bokeh takes a second to load, and most runs are never watched.
    """

    def __init__(self, scheduler: Any) -> None:
        self._scheduler, self._application = scheduler, scheduler.http_application
        self._port, self._token = scheduler.http_server.port, secrets.token_hex(24)
        self._pages: dict[str, Callable[[], str]] = {}
        self._navigation: list[str] | None = None
        # Every request passes through this method, those that open a websocket too.
        self._find_handler = self._application.find_handler
        self._application.find_handler = self._guard

    def address(self, page: str = "status") -> str:
        return f"http://127.0.0.1:{self._port}/{page}?token={self._token}"

    def tunnel(self) -> str:
        port = self._port
        return f"ssh -N -L {port}:127.0.0.1:{port} {getpass.getuser()}@{socket.gethostname()}"

    def add_page(self, name: str, render: Callable[[], str]) -> None:
        self._scheduler.loop.add_callback(self._add_page, name, render)

    def _add_page(self, name: str, render: Callable[[], str]) -> None:
        if name not in self._pages:
            rule = (f"/{re.escape(name)}", _Page, {"render": lambda: self._pages[name]()})
            self._application.add_handlers(".*", [rule])
            if self._navigation is not None:
                self._navigation.append(name)
        self._pages[name] = render

    def _guard(self, request: Any, **options: Any) -> Any:
        request.uri = request.path  # Tornado logs it
        # The ports of a host share their cookies, so each has its own name, and only its own
        # pages may use it.
        name = "token-" + re.sub(r"\W", "-", request.host)
        is_own_page = request.headers.get("Origin") in (None, f"http://{request.host}")
        cookie = request.cookies.get(name) if is_own_page else None
        if self._is_token(request.query_arguments.get("token", [b""])[-1]):
            request.cookie_to_set = f"{name}={self._token}"
        elif not (cookie and self._is_token(cookie.value.encode())):
            return self._application.get_handler_delegate(request, _Refusal)
        if self._navigation is None:
            self._load()
        return self._find_handler(request, **options)

    def _is_token(self, given: bytes) -> bool:
        return secrets.compare_digest(given, self._token.encode())

    def _load(self) -> None:
        from distributed.dashboard.scheduler import connect, template_variables
        from distributed.http import get_handlers

        scheduler, application = self._scheduler, self._application
        modules = [f"distributed.http.{name}" for name in _ROUTES]
        application.add_handlers(".*", get_handlers(scheduler, modules))
        connect(application, scheduler.http_server, scheduler, prefix="/")
        for each in (application, *application.applications):
            each.add_transform(_Cookie)
        self._navigation = template_variables(scheduler)["pages"]
        self._navigation.extend(self._pages)
