"""`report`: write a run's report and figures again."""

from argparse import Namespace

from pipeline.interface.console import Messages
from pipeline.interface.report.page import write_report
from pipeline.store.folder import RunFolder


def main(options: Namespace) -> int:
    folder = RunFolder(options.folder)
    folder.read_result()  # before the lock, which would write in a folder that is not a run's
    with folder.locked(folder.report_files()):
        Messages().say(f"Wrote {write_report(folder.root)}")
    return 0
