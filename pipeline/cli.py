"""The public name of the command line."""

from pipeline.interface.cli import main

__all__ = ["main"]
