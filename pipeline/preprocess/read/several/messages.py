"""Errors, notes and warnings that say which of several networks they are about."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

from pipeline.errors import InputError


@contextmanager
def naming(noun: str, name: str) -> Iterator[None]:
    """Say which wave or network an error is about."""
    try:
        yield
    except InputError as error:
        raise type(error)(*(f"In {noun} {name}: {fault}" for fault in error.args)) from None


def condensed(noun: str, messages: Mapping[str, Sequence[str]]) -> list[str]:
    """Each kind of message about the networks, as it is about the first that has it."""
    kinds: dict[tuple[str, int], dict[str, str]] = {}
    for name, own in messages.items():
        seen: Counter[str] = Counter()
        for message in own:
            # A kind is what is left without the file, quotations, plurals and numbers.
            words = re.sub(r"^\S+|'[^']*'|s\b|[\d\W]", "", message.replace(f"{name}.", "."))
            seen[words] += 1
            kinds.setdefault((words, seen[words]), {})[name] = message
    return [
        f"In {noun} {name}{f' (the first of {len(others) + 1:,} such)' * bool(others)}: {message}"
        for (name, message), *others in (kind.items() for kind in kinds.values())
    ]
