"""`convert`: print an EstimNetDirected config as a model file."""

import sys
from argparse import Namespace
from pathlib import Path

import tomli_w

from pipeline.config.estimnet.translate import read_estimnet_config
from pipeline.config.load import validate
from pipeline.errors import InputError
from pipeline.interface.console import Messages
from pipeline.preprocess.model.declared import terms_of


def main(options: Namespace) -> int:
    theirs, messages = read_estimnet_config(options.config), Messages()
    if theirs is None:
        raise InputError(
            f"{options.config} is not an EstimNetDirected config: that has keys such as "
            "arclistFile and structParams, and no [sections]."
        )
    config = validate(theirs.keys, Path.cwd(), str(options.config))
    terms_of(config)
    heading = "# Paths are relative to this file: save it where EstimNetDirected was run.\n\n"
    # TOML is UTF-8, whatever the terminal's encoding.
    sys.stdout.buffer.write((heading + tomli_w.dumps(theirs.keys)).encode())
    sys.stdout.flush()
    for note in theirs.notes:
        messages.say(note)
    messages.say(
        "The keys that name output files have no counterpart: only the config itself gives "
        "EstimNetDirected's files."
    )
    return 0
