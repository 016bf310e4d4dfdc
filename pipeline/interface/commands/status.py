"""`status`: how far a run has come."""

import json
import sys
from argparse import Namespace

from pipeline.interface.console import guarded
from pipeline.interface.watch.simulation import simulation_status
from pipeline.interface.watch.status import read_status
from pipeline.store.folder import RunFolder


def main(options: Namespace) -> int:
    folder = RunFolder(options.folder)
    simulation = simulation_status(folder.root)
    has_fit = simulation is None or folder.read_record() is not None or folder.heartbeat.is_file()
    fit = read_status(folder) if has_fit else None
    found = [status for status in (fit, simulation) if status]
    if options.json:
        keys = found[0].as_json() | {"simulation": simulation and simulation.as_json()}
        text = json.dumps(keys, indent=1)
    else:
        text = "\n\n".join(status.as_text() for status in found)
    print(guarded(text, sys.stdout))
    return 0
