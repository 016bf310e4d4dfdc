"""Running a command in the test's own process."""

from importlib import import_module

from pipeline.cli import build_parser


def call(*words):
    """Give the exit status. Errors are raised."""
    options = build_parser().parse_args(list(map(str, words)))
    return import_module(f"pipeline.interface.commands.{options.command}").main(options)
