"""`meta`: fit each network of a sample by itself, and pool the estimates."""

from argparse import Namespace

from pipeline.interface.commands.options import config_of, out_of
from pipeline.interface.commands.simulate import UNFINISHED
from pipeline.interface.console import Messages
from pipeline.interface.meta import format_meta
from pipeline.interface.report.meta_page import write_meta_report
from pipeline.store.meta import UNDONE
from pipeline.workflows.meta.job import run_meta


def main(options: Namespace) -> int:
    config, out, messages = config_of(options), out_of(options), Messages()
    meta = run_meta(config, out, messages, write_meta_report, fresh=options.fresh)
    print(format_meta(meta), flush=True)
    messages.say(f"The tables and forest plots are in meta.html, in {out}")
    return UNFINISHED * any(fit["outcome"] == UNDONE for fit in meta["fits"])
