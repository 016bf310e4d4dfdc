"""What the commands that take a model file share."""

from argparse import Namespace
from pathlib import Path

from pipeline.config.load import Config, load_config


def config_of(options: Namespace) -> Config:
    return load_config(options.model, options.set)


def out_of(options: Namespace) -> Path:
    return Path(options.out or Path("results") / options.model.stem)
