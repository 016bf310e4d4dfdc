import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.download import fetch_missing

DATA = b"1 2\n" * 50_000


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        body = b"<html>Sign in</html>" if self.path == "/page" else DATA
        self.send_response(404 if self.path == "/absent" else 200)
        if self.path != "/unsized":
            self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[:100_000] if self.path == "/cut" else body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        server.url = f"http://127.0.0.1:{server.server_port}"
        yield server
        server.shutdown()


def settings(folder, url):
    return NetworkSettings(
        edges=folder / "e[b].txt", nodes=folder / "n", edges_url=url, nodes_url=url
    )


@pytest.mark.parametrize("page", ["whole", "unsized"])
@pytest.mark.parametrize("progress", [False, True])
def test_only_absent_files_are_fetched(tmp_path, server, capsys, page, progress):
    (tmp_path / "n").write_text("mine")
    fetch_missing(settings(tmp_path, f"{server.url}/{page}"), progress)
    assert {f.name: f.read_bytes() for f in tmp_path.iterdir()} == {"e[b].txt": DATA, "n": b"mine"}
    shown = capsys.readouterr()
    assert not shown.out
    assert "Downloading e[b].txt" in shown.err if progress else not shown.err


@pytest.mark.parametrize(
    ("page", "reason"), [("cut", "connection broke"), ("absent", "404"), ("page", "web page")]
)
def test_a_failure_keeps_nothing(tmp_path, server, page, reason):
    with pytest.raises(InputError, match=reason):
        fetch_missing(settings(tmp_path / "data", f"{server.url}/{page}"), False)
    assert not list((tmp_path / "data").iterdir())


def test_offline_it_says_which_files_to_put_where(tmp_path, server):
    server.shutdown()
    server.server_close()
    with pytest.raises(InputError, match="cannot be reached") as error:
        fetch_missing(settings(tmp_path, f"{server.url}/whole"), False)
    for name in ("e[b].txt", "n"):
        assert f"{server.url}/whole\n    as {tmp_path / name}" in str(error.value)
