"""A file's bytes and lines, however it was compressed and encoded."""

import bz2
import codecs
import lzma
import re
import zipfile
import zlib
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa

from pipeline.errors import InputError, did_you_mean

BLOCK_BYTES = 1 << 20
MAX_LINE_BYTES = 1 << 20
HEAD_BYTES = 1 << 16

# UTF-32 first: its little-endian mark starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Escapes keep names apart that differ only in a byte which the code page lacks.
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "backslashreplace") for byte in range(128, 256)
}


@contextmanager
def open_bytes(path: Path) -> Iterator[Any]:
    """The file, decompressed. A failure while it is being read becomes an InputError."""
    try:
        with ExitStack() as stack:
            stream: Any = stack.enter_context(path.open("rb"))
            magic = stream.peek(10)
            if magic.startswith(b"\x1f\x8b"):
                stream = pa.CompressedInputStream(str(path), "gzip")  # quicker than gzip.open
            elif re.match(rb"BZh\d1AY&SY", magic):
                stream = bz2.BZ2File(stream)
            elif magic.startswith(b"\xfd7zXZ"):
                stream = stack.enter_context(lzma.open(stream))
            elif magic.startswith(b"PK\x03\x04"):
                stream = _only_member(stack.enter_context(zipfile.ZipFile(stream)), path) or stream
                stream.seek(0)
            yield stack.enter_context(stream)
    except FileNotFoundError:
        beside = [file.name for file in path.parent.glob("*")]
        raise InputError(f"{path} does not exist.{did_you_mean(path.name, beside)}") from None
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        reason = getattr(error, "strerror", None) or f"it is damaged or cut short ({error})"
        raise InputError(f"{path} cannot be read: {reason}.") from None


def _only_member(archive: zipfile.ZipFile, path: Path) -> Any:
    """The one file in a zip archive, or None if the archive is an Excel workbook."""
    if "xl/workbook.xml" in archive.namelist():
        return None
    names = [n for n in archive.namelist() if not re.search(r"/$|^__MACOSX/|\.DS_Store$", n)]
    if len(names) != 1:
        raise InputError(
            f"{path} holds {len(names)} files ({', '.join(names[:5])}). Unpack it and name one."
        )
    try:
        return archive.open(names[0])
    except (RuntimeError, NotImplementedError) as error:
        raise InputError(f"{path} cannot be unpacked: {error}.") from None


def text_head(path: Path, encoding: str | None) -> bytes:
    """The start of the text, as UTF-8."""
    head = b""
    with closing(_utf8_chunks(path, encoding)) as chunks:
        while len(head) < HEAD_BYTES and (chunk := next(chunks, None)) is not None:
            head += chunk
    return _with_lf(head[:HEAD_BYTES].removeprefix(codecs.BOM_UTF8))


def whole_text(path: Path, encoding: str | None, warnings: list[str]) -> str:
    """For the formats that are not read by lines, and whose lines may be of any length."""
    content = _with_lf(b"".join(_utf8_chunks(path, encoding)).rstrip(b"\x1a\0"))
    return "\n".join(decode_lines(content + b"\n", path, warnings))


def _encoding_of(head: bytes, named: str | None) -> str:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    if named:
        return codecs.lookup(named).name.removesuffix("-sig")
    even, odd = head[0:400:2].count(0), head[1:400:2].count(0)
    if max(even, odd) > len(head[:400]) / 4 > 10 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def _utf8_chunks(path: Path, named: str | None) -> Generator[bytes, None, None]:
    with open_bytes(path) as stream:
        chunk = stream.read(BLOCK_BYTES)
        encoding = _encoding_of(chunk, named)
        # UTF-8 passes unchecked unless it was named: only the columns that are used get decoded.
        decoder = None
        if named or encoding != "utf-8":
            decoder = codecs.getincrementaldecoder(encoding)()
        while chunk:
            following = stream.read(BLOCK_BYTES)
            try:
                yield decoder.decode(chunk, not following).encode() if decoder else chunk
            except UnicodeError as error:
                raise InputError(
                    f"{path} is not {encoding} text ({error}). Set network.encoding."
                ) from None
            chunk = following


def line_blocks(path: Path, encoding: str | None) -> Generator[bytes, None, None]:
    """The text in blocks of whole lines, each line ending in LF."""
    rest = b""
    for number, chunk in enumerate(_utf8_chunks(path, encoding)):
        text = rest + chunk if number else chunk.removeprefix(codecs.BOM_UTF8)
        # A final CR may be half of a CRLF, so it waits for the next chunk.
        end = max(text.rfind(b"\n"), text.rfind(b"\r", 0, -1)) + 1
        block, rest = text[:end], text[end:]
        if len(rest) > MAX_LINE_BYTES:
            raise InputError(f"{path} has a line longer than the limit, {MAX_LINE_BYTES:,} bytes.")
        if block:
            yield _with_lf(block)
    if rest := rest.rstrip(b"\r\x1a\0"):
        yield rest + b"\n"


def _with_lf(block: bytes) -> bytes:
    return block.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in block else block


def decode_lines(block: bytes, path: Path, warnings: list[str]) -> list[str]:
    """The lines of a block. Bytes that are not UTF-8 are taken as Windows-1252, with a warning."""
    if codecs.BOM_UTF8 in block:  # left by joining files end to end
        block = block.replace(codecs.BOM_UTF8, b"")
    try:
        return block.decode().split("\n")[:-1]
    except UnicodeDecodeError:
        warning = (
            f"{path.name} is not UTF-8 and was read as Windows-1252. If its accents come out "
            "wrong, set network.encoding."
        )
        if warning not in warnings:
            warnings.append(warning)
        return block.decode(errors="surrogateescape").translate(_WINDOWS_1252).split("\n")[:-1]
