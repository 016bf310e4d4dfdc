import bz2
import gzip
import io
import lzma
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.download import fetch_missing

DATA = b"1 2\n" * 50_000


def zipped(data):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("e.txt", data)
    return file.getvalue()


PACKED = {"gz": gzip.compress(DATA), "bz2": bz2.compress(DATA), "xz": lzma.compress(DATA)}
PACKED["zip"] = zipped(DATA)


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_GET(self):
        words = self.path[1:].split("-")
        body = b"<html>Sign in</html>" if "page" in words else PACKED.get(words[-1], DATA)
        self.send_response(404 if "absent" in words else 206 if "part" in words else 200)
        self.send_header("Connection", "close")
        if "chunked" in words:
            self.send_header("Transfer-Encoding", "chunked")
            body = b"%x\r\n%s\r\n0\r\n\r\n" % (len(body), body)
        elif "unsized" not in words:
            self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[:-8] if "cut" in words else body)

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


@pytest.mark.parametrize("page", ["whole", "chunked"])
@pytest.mark.parametrize("progress", [False, True])
def test_only_absent_files_are_fetched(tmp_path, server, capsys, page, progress):
    (tmp_path / "n").write_text("mine")
    fetch_missing(settings(tmp_path, f"{server.url}/{page}"), progress)
    assert {f.name: f.read_bytes() for f in tmp_path.iterdir()} == {"e[b].txt": DATA, "n": b"mine"}
    shown = capsys.readouterr()
    assert not shown.out
    assert "Downloading e[b].txt" in shown.err if progress else not shown.err


@pytest.mark.parametrize("ending", PACKED)
def test_without_a_stated_length_only_a_file_that_marks_its_end_is_kept(tmp_path, server, ending):
    def fetch(page):
        url = f"{server.url}/{page}-{ending}"
        fetch_missing(NetworkSettings(edges=tmp_path / f"e.{ending}", edges_url=url), False)

    with pytest.raises(InputError, match="states no length"):
        fetch("unsized-cut")
    assert not list(tmp_path.iterdir())
    fetch("unsized")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [PACKED[ending]]


@pytest.mark.parametrize(
    ("page", "reason"),
    [
        ("cut", "connection broke"),
        ("chunked-cut", "connection broke"),
        ("unsized-cut", "states no length"),  # at the end of a line, so it looks whole
        ("absent", "404"),
        ("part", "206"),
        ("page", "web page"),
    ],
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
