"""A file's bytes and lines, however it was compressed and encoded."""

import codecs
import os
import re
import zipfile
import zlib
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing, contextmanager
from itertools import accumulate, chain
from pathlib import Path
from typing import Any

from xopen import xopen

from pipeline.config.text import decode
from pipeline.errors import InputError, did_you_mean

CHUNK_BYTES = 1 << 20
MAX_LINE_BYTES = 1 << 20
HEAD_BYTES = 1 << 16
# A file may pass this size only if it is read in chunks, and unpacks at most so many times over.
MAX_WHOLE_BYTES, MAX_EXPANSION = 1 << 30, 100


@contextmanager
def reading_as(kind: str, path: Path, advice: str = "") -> Iterator[None]:
    """Report a library's failure to parse a file. None of them has one error class for that."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        reason = str(error).rstrip(".") or type(error).__name__
        raise InputError(f"{path} cannot be read as {kind}: {reason}. {advice}".strip()) from None


def _unpacked(path: Path) -> Generator[tuple[bytes, int], None, None]:
    """Chunks of the decompressed file, each with the number of bytes used so far."""
    try:
        # Opened by number, the file has no name, so xopen goes by its content.
        with open(os.open(path, os.O_RDONLY), "rb") as file:
            is_archive = file.peek(4).startswith(b"PK\x03\x04")
            with _only_member(file, path) if is_archive else xopen(file, "rb", threads=0) as stream:
                while chunk := stream.read(CHUNK_BYTES):
                    yield chunk, file.tell()
    except FileNotFoundError:
        beside = [other.name for other in path.parent.glob("*")]
        raise InputError(f"{path} does not exist.{did_you_mean(path.name, beside)}") from None
    except InputError:
        raise
    except Exception as error:  # each decompressor has an error class of its own
        reason = getattr(error, "strerror", None) or f"it is damaged or cut short ({error})"
        raise InputError(f"{path} cannot be read: {reason}.") from None


def _only_member(file: Any, path: Path) -> Any:
    """The one file in a zip archive, or the archive itself if it is an Excel workbook."""
    archive = zipfile.ZipFile(file)
    if "xl/workbook.xml" in archive.namelist():
        _check_size(path, (member.file_size for member in archive.infolist()))
        file.seek(0)
        return file
    names = [n for n in archive.namelist() if not re.search(r"/$|^__MACOSX/|\.DS_Store$", n)]
    if len(names) != 1:
        raise InputError(
            f"{path} holds {len(names)} files ({', '.join(names[:5])}). Unpack it and name one."
        )
    return archive.open(names[0])


def _check_size(path: Path, sizes: Iterable[int] | None = None) -> None:
    """Count the bytes without keeping them, so that a refusal takes no memory."""
    sizes = sizes or (len(chunk) for chunk, _ in _unpacked(path))
    if any(total > MAX_WHOLE_BYTES for total in accumulate(sizes)):
        raise InputError(
            f"{path} holds more than the limit of {MAX_WHOLE_BYTES:,} bytes. Save a network of "
            "that size as an edge list, in text that is not compressed."
        )


def byte_chunks(path: Path) -> Generator[bytes, None, None]:
    size, checked = 0, False
    for chunk, used in _unpacked(path):
        size += len(chunk)
        # A decompressor reads far ahead, so a sample shows sooner how well the bytes pack.
        sample = chunk[: 1 << 14] if size > used else b""
        expansion = max(size / used, len(sample) / len(zlib.compress(sample, 1)))
        if expansion > MAX_EXPANSION and not checked:
            _check_size(path)
            checked = True
        yield chunk


def whole_bytes(path: Path) -> bytes:
    _check_size(path)
    return b"".join(chunk for chunk, _ in _unpacked(path))


def head_of(chunks: Generator[bytes, None, None]) -> bytes:
    head = b""
    with closing(chunks):
        while len(head) < HEAD_BYTES and (chunk := next(chunks, None)) is not None:
            head += chunk
    return head[:HEAD_BYTES]


def text_head(path: Path, encoding: str | None) -> bytes:
    """The start of the text, as UTF-8."""
    return _with_lf(head_of(_utf8_chunks(path, encoding)))


def whole_text(path: Path, encoding: str | None, warnings: list[str]) -> str:
    """The text of a format that is not read by lines, and whose lines may be of any length."""
    _check_size(path)
    content = _with_lf(b"".join(_utf8_chunks(path, encoding)).rstrip(b"\x1a\0"))
    return _decoded(content, path, warnings)


def _utf8_chunks(path: Path, named: str | None) -> Generator[bytes, None, None]:
    chunks = byte_chunks(path)
    first, marked = next(chunks, b""), None
    if not first[:4].isascii():
        from bs4.dammit import EncodingDetector  # slow to import

        first, marked = EncodingDetector.strip_byte_order_mark(first)
    encoding = marked or named
    # UTF-8 passes unchecked unless it was named: only the columns that are used get decoded.
    if encoding is None or marked == "utf-8":
        yield from chain([first], chunks)
        return
    try:
        yield from map(str.encode, codecs.iterdecode(chain([first], chunks), encoding))
    except UnicodeError as error:
        raise InputError(
            f"{path} is not {encoding} text ({error}). Set network.encoding."
        ) from None


def line_chunks(path: Path, encoding: str | None) -> Generator[bytes, None, None]:
    """The text in chunks of whole lines, each line ending in LF."""
    rest = b""
    for chunk in _utf8_chunks(path, encoding):
        text = rest + chunk
        # A final CR may be half of a CRLF, so it waits for the next chunk.
        end = max(text.rfind(b"\n"), text.rfind(b"\r", 0, -1)) + 1
        chunk, rest = text[:end], text[end:]
        if len(rest) > MAX_LINE_BYTES:
            raise InputError(f"{path} has a line longer than the limit, {MAX_LINE_BYTES:,} bytes.")
        if chunk:
            yield _with_lf(chunk)
    if rest := rest.rstrip(b"\r\x1a\0"):
        yield rest + b"\n"


def _with_lf(chunk: bytes) -> bytes:
    return chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in chunk else chunk


def decode_lines(chunk: bytes, path: Path, warnings: list[str]) -> list[str]:
    return _decoded(chunk, path, warnings).split("\n")[:-1]


def _decoded(chunk: bytes, path: Path, warnings: list[str]) -> str:
    # Files that were joined end to end leave their marks, and may differ in encoding.
    chunk = chunk.replace(codecs.BOM_UTF8, b"")
    text, encoding = decode(chunk)
    if encoding == "utf-8":
        return text
    warning = (
        f"{path.name} is not UTF-8 and was read as Windows-1252. If its accents come out wrong, "
        "set network.encoding."
    )
    if warning not in warnings:
        warnings.append(warning)
    parts = re.split(rb"([\x80-\xff]+)", chunk)
    texts = {part: decode(part)[0] for part in set(parts)}
    return "".join(map(texts.__getitem__, parts))
