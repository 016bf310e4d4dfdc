"""Downloading the files that the model file gives an address for."""

import bz2
import gzip
import lzma
import tempfile
import zipfile
import zlib
from pathlib import Path
from typing import Any

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError

_UNPACKERS: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}


def fetch_missing(settings: NetworkSettings, progress: bool) -> None:
    """Download each absent file. It appears under its name only once it is known to be whole."""
    pairs = [(path, settings.edges_url) for path in settings.edge_files]
    pairs += [(path, settings.nodes_url) for path in settings.node_files]
    absent = [(path, url) for path, url in pairs if url and not path.exists()]
    for index, (path, url) in enumerate(absent):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=path.parent, suffix=".partial") as folder:
                _download(url, Path(folder, path.name), progress)
                Path(folder, path.name).replace(path)
        except (OSError, ValueError) as error:  # those of requests among them
            wanted = "".join(f"\n  {url}\n    as {path}" for path, url in absent[index:])
            raise InputError(
                f"Could not download {path.name}: {_reason(error)}. Save these yourself, then run "
                f"again:{wanted}"
            ) from None


def _reason(error: Exception) -> str:
    import requests

    if isinstance(error, requests.ConnectionError | requests.Timeout):
        return "the server cannot be reached"
    if isinstance(error, requests.exceptions.ChunkedEncodingError):
        return "the connection broke"
    return str(error)


def _download(url: str, path: Path, progress: bool) -> None:
    import requests
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    as_it_is = {"Accept-Encoding": "identity"}  # compressing as it sends, a server states no length
    with requests.get(url, headers=as_it_is, stream=True, timeout=30) as answer:
        if answer.status_code != 200:
            raise ValueError(f"the server answered {answer.status_code} {answer.reason}")
        raw, length = answer.raw, answer.raw.length_remaining
        bar = Progress(console=Console(stderr=True, quiet=not progress))
        with bar, path.open("wb") as file:
            task = bar.add_task(f"Downloading {escape(path.name)}", total=length)
            for chunk in answer.iter_content(1 << 16):
                file.write(chunk)
                bar.update(task, completed=raw.tell())
    with path.open("rb") as file:
        start = file.read(200).lstrip().lower()
    if not start or start.startswith((b"<!doctype html", b"<html")):
        raise ValueError("the server sent a web page or nothing, not the data")
    # urllib3 has checked a stated length, and the last chunk of a chunked answer.
    if length is None and not raw.chunked and not _marks_its_end(path):
        raise ValueError("the server states no length, and nothing shows that the file is whole")


def _marks_its_end(path: Path) -> bool:
    if unpack := _UNPACKERS.get(path.suffix.lower()):
        try:
            with unpack(path) as file:
                return bool(file.seek(0, 2))
        except (EOFError, OSError, lzma.LZMAError, zlib.error):
            return False
    return zipfile.is_zipfile(path)
