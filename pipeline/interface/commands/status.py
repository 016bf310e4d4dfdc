"""`status`: how far a run has come."""

import json
import sys
from argparse import Namespace

from pipeline.interface.console import guarded
from pipeline.interface.watch.status import read_status
from pipeline.store.folder import RunFolder


def main(options: Namespace) -> int:
    status = read_status(RunFolder(options.folder))
    text = json.dumps(status.as_json(), indent=1) if options.json else status.as_text()
    print(guarded(text, sys.stdout))
    return 0
