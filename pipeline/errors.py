"""Failures that a user can act on. The command prints them without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches

MAX_MESSAGE = 3000  # characters


class PipelineError(Exception):
    """Base of every failure that ergm-pipeline reports on purpose."""

    exit_code = 1


class InputError(PipelineError):
    """A bad config or input file."""

    exit_code = 2

    def __str__(self) -> str:
        """Cut the middle out of a message that quotes too much of its input."""
        text = super().__str__()
        half = MAX_MESSAGE // 2
        return text if len(text) <= MAX_MESSAGE else f"{text[: half - 5]} ... {text[-half:]}"


class NoEstimateError(InputError):
    """The model has no finite estimate on this network."""


class ClusterError(PipelineError):
    """The scheduler or its workers cannot do the work."""

    exit_code = 4


class StorageError(PipelineError):
    """The run folder cannot be read or written."""

    exit_code = 4


def did_you_mean(name: str, valid: Iterable[str]) -> str:
    """A sentence, with a leading space, that offers the nearest valid name; empty if none is."""
    by_folded = {option.casefold(): option for option in valid}
    nearest = get_close_matches(name.casefold()[:200], by_folded, n=1, cutoff=0.5)
    return f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""
