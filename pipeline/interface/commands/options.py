"""What the commands that take a model file share."""

from argparse import Namespace
from copy import deepcopy
from pathlib import Path

from pipeline.config.estimnet.translate import read_estimnet_config
from pipeline.config.load import Config, apply_changes, load_config, validate
from pipeline.errors import InputError
from pipeline.interface.console import Messages


def config_of(options: Namespace) -> Config:
    """The settings of a model file or of an EstimNetDirected config.

    Sets `options.estimnet` to the latter, for its output files, or to None.
    """
    options.estimnet = theirs = read_estimnet_config(options.model)
    if theirs is None:
        return load_config(options.model, options.set)
    if theirs.simulates and options.command not in ("simulate", "study"):
        raise InputError(f"{options.model} is a simulation's config: give it to `simulate`.")
    if not theirs.simulates and options.command in ("simulate", "study"):
        raise InputError(
            f"{options.model} is an estimation's config, with no parameters to simulate from. "
            "Give it to `run`, and then give the run's folder to `simulate`."
        )
    keys = deepcopy(theirs.keys)
    apply_changes(keys, options.set)
    notes = list(theirs.notes)
    if not theirs.simulates and keys["estimation"]["method"] == "default":
        del keys["estimation"]["paper"]
        notes.append("The default method uses none of the config's tuning keys or output files.")
    config = validate(keys, Path.cwd(), str(options.model))
    for note in notes:
        Messages().say(note)
    return config


def out_of(options: Namespace) -> Path:
    return Path(options.out or Path("results") / options.model.stem)
