"""The dashboard's token. `tests/interface/watch/test_live.py` uses it in a browser."""

import asyncio
import os
from types import SimpleNamespace

import psutil
import pytest
import requests
from tornado.httpclient import HTTPClientError, HTTPRequest
from tornado.websocket import websocket_connect

from pipeline.cluster.cluster import open_cluster
from pipeline.config.cluster import ClusterSettings
from pipeline.interface.console import guarded


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    said, folder = [], tmp_path_factory.mktemp("cluster")
    with open_cluster(ClusterSettings(), folder, said.append, ties=1) as cluster:
        cluster.add_page("chains", lambda: "estimates")
        cluster.add_page("faulty", lambda: 1 / 0)
        root, token = said[0].removeprefix("Dashboard: ").split("/status?token=")
        yield SimpleNamespace(root=root, token=token, folder=folder)


def browser():
    session = requests.Session()
    session.trust_env = False  # no proxy
    return session


def test_every_route_needs_the_token(run):
    from distributed.dashboard.scheduler import applications

    owner, stranger = browser(), browser()
    served = ["/", "/status", "/chains", "/json/identity.json", "/info/main/logs.html", "/health"]
    served += ["/statics/css/base.css", "/static/js/bokeh.min.js", "/status/metadata"]
    assert stranger.get(f"{run.root}/chains").status_code == 403  # before Bokeh is loaded
    assert owner.get(f"{run.root}/chains?token={run.token}").ok
    assert [path for path in served if not owner.get(run.root + path).ok] == []
    for path in [*served, *applications, "/sitemap.json", "/absent"]:
        assert stranger.get(run.root + path).status_code == 403, path

    page, (cookie,) = f"{run.root}/chains", owner.cookies
    assert owner.get(page).text == browser().get(f"{page}?token={run.token}").text == "estimates"
    assert stranger.post(page).status_code == 403
    for wrong in ("", run.token[:-1], run.token + "0", "é"):
        assert stranger.get(page, params={"token": wrong}).status_code == 403
        assert stranger.get(page, cookies={cookie.name: wrong}).status_code == 403
    assert not stranger.cookies


@pytest.mark.parametrize("path", ["/eventstream", "/status/ws"])
def test_a_websocket_needs_the_cookie_and_a_page_of_the_dashboard(run, path):
    (cookie,) = browser().get(f"{run.root}/health?token={run.token}").cookies

    async def connect(**headers):
        address = run.root.replace("http", "ws") + path
        (await websocket_connect(HTTPRequest(address, headers=headers))).close()

    own = {"Cookie": f"{cookie.name}={cookie.value}", "Origin": run.root}
    for headers in ({}, {"Origin": run.root}, own | {"Origin": run.root + "0"}):
        with pytest.raises(HTTPClientError, match="403"):
            asyncio.run(connect(**headers))
    if path == "/eventstream":  # Bokeh's also wants a session, which the browser's test has
        asyncio.run(connect(**own))


def test_the_token_is_in_no_log_and_no_command_line(run):
    assert browser().get(f"{run.root}/faulty?token={run.token}").status_code == 500
    files = [path for path in run.folder.rglob("*") if path.is_file()]
    (holder,) = [path for path in files if run.token.encode() in path.read_bytes()]
    assert (holder.stat().st_mode & 0o777, holder.parent.stat().st_mode & 0o777) == (0o600, 0o700)
    assert "GET /faulty" in (run.folder / "dask.log").read_text()
    for process in (psutil.Process(), *psutil.Process().children()):
        assert run.token not in " ".join(process.cmdline())


def test_a_log_is_closed_to_others_before_it_gets_the_token(tmp_path, monkeypatch):
    log, line = tmp_path / "log", f"Dashboard: http://127.0.0.1:8787/status?token={'a' * 48}"
    with log.open("w") as stream:
        log.chmod(0o664)
        assert (guarded("Reading", stream), log.stat().st_mode & 0o777) == ("Reading", 0o664)
        assert (guarded(line, stream), log.stat().st_mode & 0o777) == (line, 0o600)

        def refuse(*_):
            raise PermissionError

        log.chmod(0o664)
        monkeypatch.setattr(os, "chmod", refuse)  # as for another user's file
        assert guarded(line, stream) == line.partition("?")[0]


def test_a_users_files_among_the_logs_and_keys_are_kept(tmp_path):
    theirs = [tmp_path / "logs" / "notes.log", tmp_path / "private" / "notes"]
    for path in (*theirs, old := tmp_path / "logs" / "worker99.log"):
        path.parent.mkdir(exist_ok=True)
        path.touch()
    with open_cluster(ClusterSettings(), tmp_path, print, ties=1):
        assert not old.exists()
    assert sorted(tmp_path.glob("*/*")) == theirs
