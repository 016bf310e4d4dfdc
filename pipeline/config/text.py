"""Bytes as text, and a model file or a profile as TOML."""

import re
import tomllib
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from pipeline.errors import InputError, did_you_mean

MAX_BYTES = 1 << 20
MAX_DEPTH = 100


def decode(raw: bytes) -> tuple[str, str]:
    """The text and its encoding: that of a byte-order mark, else UTF-8, else Windows-1252."""
    if raw.isascii():
        return raw.decode(), "utf-8"
    from bs4.dammit import UnicodeDammit  # slow to import

    # Latin-1 takes the five bytes that Windows-1252 lacks, so the library never has to guess.
    found = UnicodeDammit(raw, user_encodings=["utf-8", "cp1252", "latin-1"])
    return found.unicode_markup or "", found.original_encoding or "utf-8"


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except FileNotFoundError:
        beside = [other.name for other in path.parent.glob("*.toml")]
        raise InputError(f"{path} does not exist.{did_you_mean(path.name, beside)}") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path} is larger than the limit for a model file, {MAX_BYTES:,} bytes.")
    return decode(raw)[0].replace("\r\n", "\n").replace("\r", "\n")


def read_toml(path: Path) -> dict[str, Any]:
    return parse_toml(read_text(path), str(path))


def parse_toml(text: str, name: str) -> dict[str, Any]:
    if re.search(rf"(?:\.[ \t]*+(?:[\w-]++|\"[^\"\n]*+\"|'[^'\n]*+')[ \t]*+){{{MAX_DEPTH}}}", text):
        raise too_deep(name)  # tomllib takes quadratic memory over a dotted key
    try:
        keys = tomllib.loads(text)
    except RecursionError:
        raise too_deep(name) from None
    except ValueError as error:
        hint = ""
        if any(quote in text for quote in "“”‘’"):
            hint = ' It holds curly quotes; use straight ones (").'
        elif "\\" in text:
            hint = " Write a Windows path with / or in single quotes."
        raise InputError(f"{name} is not valid TOML: {error}.{hint}") from None
    check_depth(keys, name)
    return keys


def check_depth(root: Any, name: object) -> None:
    """Refuse tables, lists or XML elements that are nested past the limit."""
    level = [root]
    for _ in range(MAX_DEPTH):
        inside = (part.values() if isinstance(part, dict) else part for part in level)
        level = [p for parts in inside for p in parts if isinstance(p, dict | list | Element)]
    if level:
        raise too_deep(name)


def too_deep(name: object) -> InputError:
    return InputError(f"{name} is nested deeper than the limit, {MAX_DEPTH} levels.")
