"""Failures that a user can act on. The command prints them without a traceback."""

from collections.abc import Callable, Iterable
from difflib import get_close_matches
from typing import TypeVar

MAX_MESSAGE = 3000  # characters
_MOST_FAULTS = 12
_Item = TypeVar("_Item")
_Found = TypeVar("_Found")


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


class SeveralFaultsError(InputError):
    """Several faults of one model, with a message for each."""

    def __str__(self) -> str:
        count = f"{len(self.args)} faults{' or more' * (len(self.args) >= _MOST_FAULTS)}"
        return "\n- ".join([f"The model has {count}:", *(str(InputError(m)) for m in self.args)])


class NoEstimateError(InputError):
    """The model has no finite estimate on this network."""


class ClusterError(PipelineError):
    """The scheduler or its workers cannot do the work."""

    exit_code = 4


class StorageError(PipelineError):
    """The run folder cannot be read or written."""

    exit_code = 4


def for_each(function: Callable[[_Item], Iterable[_Found]], items: Iterable[_Item]) -> list[_Found]:
    """Join what `function` gives for each item, or report the faults of all the items at once."""
    found: list[_Found] = []
    faults: list[str] = []
    for item in items:
        try:
            found += function(item)
        except InputError as error:
            faults += map(str, error.args)
            if len(faults) >= _MOST_FAULTS:
                break
    if faults := list(dict.fromkeys(faults)):
        raise (SeveralFaultsError if len(faults) > 1 else InputError)(*faults)
    return found


def did_you_mean(name: str, valid: Iterable[str]) -> str:
    """A sentence, with a leading space, that offers the nearest valid name; empty if none is."""
    by_folded = {option.casefold(): option for option in valid}
    nearest = get_close_matches(name.casefold()[:200], by_folded, n=1, cutoff=0.5)
    return f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""
