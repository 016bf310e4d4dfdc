"""`gof`: compare networks simulated from a fit with the observed one."""

import textwrap
from argparse import Namespace

from pipeline.interface.console import Messages
from pipeline.interface.table import columns, networks_table
from pipeline.words import printable
from pipeline.workflows.assess.driver import assess_fit


def main(options: Namespace) -> int:
    messages = Messages()
    gof = assess_fit(options.folder, messages, changes=options.set, fresh=options.fresh)
    parts = [gof["title"]]
    if gof["tests"]:
        rows = [
            (test["title"], f"{test['p']:.3f}", f"{test['adjusted_p']:.3f}", test["fit"])
            for test in gof["tests"]
        ]
        parts.append(columns(("summary", "p", "adjusted p", "fit"), rows, left=(0, 3)))
    if each := gof["by_network"]:
        parts.append(columns(*networks_table(each), left=(0, 3, 4)))
    for paragraph in filter(None, [" ".join(gof["notes"]), gof["conclusion"]]):
        parts.append(textwrap.fill(printable(paragraph), 100, break_on_hyphens=False))
    print("\n\n".join(parts), flush=True)
    files = "gof.csv" + ", gof_networks.csv" * bool(gof["by_network"])
    messages.say(f"The envelopes are in {files} and report.html, in {options.folder}")
    return 0
