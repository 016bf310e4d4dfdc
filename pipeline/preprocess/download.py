"""Downloading the files that the model file gives an address for."""

from contextlib import nullcontext
from pathlib import Path

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError


def fetch_missing(settings: NetworkSettings, progress: bool) -> None:
    """Download each absent file. It appears under its name only once it is whole."""
    pairs = [(settings.edges, settings.edges_url)]
    pairs += [(path, settings.nodes_url) for path in settings.node_files]
    absent = [(path, url) for path, url in pairs if path and url and not path.exists()]
    for index, (path, url) in enumerate(absent):
        try:
            _download(url, path, progress)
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


class _Bar:
    """A rich progress bar with the methods of tqdm's that pooch calls."""

    def __init__(self, name: str, shown: bool) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, DownloadColumn, Progress, TextColumn

        self.total = 0
        self.progress = Progress(
            TextColumn("Downloading {task.description}", markup=False),
            BarColumn(),
            DownloadColumn(),
            console=Console(stderr=True),
            disable=not shown,
        )
        self.task = self.progress.add_task(name, total=None)
        self.done = 0

    def update(self, size: int) -> None:
        self.done += size
        self.progress.update(self.task, completed=self.done, total=self.total or None)

    def reset(self) -> None:
        self.done = 0 if self.total else self.done

    def close(self) -> None:
        self.progress.refresh()


def _download(url: str, path: Path, progress: bool) -> None:
    import pooch

    def download(url: str, partial: str, _: object) -> None:
        pooch.HTTPDownloader(progressbar=bar, chunk_size=1 << 16)(url, partial, None)
        with open(partial, "rb") as file:
            start = file.read(200).lstrip().lower()
        if not start or start.startswith((b"<!doctype html", b"<html")):
            raise ValueError("the server sent a web page or nothing, not the data")

    bar = _Bar(path.name, progress)
    # pooch would print a checksum to record, but nothing vouches for it.
    pooch.get_logger().setLevel("WARNING")
    path.parent.mkdir(parents=True, exist_ok=True)
    with bar.progress if progress else nullcontext():
        pooch.retrieve(url, None, path.name, path.parent, downloader=download)
