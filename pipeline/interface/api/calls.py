"""What the API's functions share: settings, messages and errors."""

import json
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from rich.console import Console

from pipeline.errors import InputError, PipelineError, StorageError
from pipeline.files import plain
from pipeline.interface.console import Messages
from pipeline.words import printable

Settings = Mapping[str, Mapping[str, Any]]


def merged(settings: Settings | None, arguments: Settings) -> dict[str, dict[str, Any]]:
    """The sections of a model file: `settings`, and the `arguments` that are not None."""
    keys = plain({} if settings is None else settings)
    if not isinstance(keys, dict) or not all(isinstance(s, dict) for s in keys.values()):
        raise InputError('settings must hold sections of keys: {"estimation": {"chains": 2}}.')
    for title, section in plain(arguments).items():
        for key, value in section.items():
            if value is None:
                continue
            if key in keys.setdefault(title, {}):
                raise InputError(f"{title}.{key} is given both as an argument and in settings.")
            keys[title][key] = value
    return keys


def api_messages(quiet: bool) -> Messages:
    """Make plain messages, since a notebook sets FORCE_COLOR but cannot redraw progress bars."""
    messages = Messages(quiet)
    if sys.stderr is None or not sys.stderr.isatty():
        messages.console = Console(
            stderr=True,
            force_terminal=False,
            force_jupyter=False,
            markup=False,
            emoji=False,
            highlight=False,
        )
    return messages


@contextmanager
def api_errors() -> Iterator[None]:
    """Raises errors as the command reports them, but naming arguments in place of its flags."""
    try:
        yield
    except PipelineError as error:
        text = str(error).replace("--out", "out=").replace("--fresh", "fresh=True")
        raise type(error)(printable(text)) from None
    except OSError as error:
        raise StorageError(printable(str(error))) from error


def as_changes(keys: Settings) -> list[str]:
    """Spells settings as `--set` takes them."""
    return [
        f"{title}.{key}={_in_toml(value)}"
        for title, section in keys.items()
        for key, value in section.items()
    ]


def _in_toml(value: Any) -> str:
    """JSON writes all but a table as TOML does."""
    if not isinstance(value, Mapping):
        return json.dumps(value, ensure_ascii=False)
    return "{" + ", ".join(f"{_in_toml(str(k))} = {_in_toml(v)}" for k, v in value.items()) + "}"


def as_theta(theta: Any) -> Any:
    """Give parameters as a setting takes them. A Series is by term."""
    if hasattr(theta, "keys"):
        return {key: "nan" if value != value else value for key, value in dict(theta).items()}
    return theta
