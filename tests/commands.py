"""Running a command in the test's own process."""

from importlib import import_module

from pipeline.cli import build_parser
from pipeline.interface.report import page, plots, tail_figures


def call(*words):
    """Give the exit status. Errors are raised."""
    options = build_parser().parse_args(list(map(str, words)))
    return import_module(f"pipeline.interface.commands.{options.command}").main(options)


def draw_nothing(patch):
    """Drawing takes most of a small command's time. The figures' files are still written."""
    for module in (page, tail_figures):
        patch.setattr(module, "as_svg", lambda axes: "<svg/>")
    for module in (plots, tail_figures):
        for name in filter(lambda name: name.endswith("_plot"), vars(module)):
            patch.setattr(module, name, lambda *_: None)
