"""`describe`: summarise the network before any fit."""

from argparse import Namespace

from pipeline.files import json_text
from pipeline.interface.commands.options import config_of, out_of
from pipeline.interface.console import Messages
from pipeline.interface.description import format_description
from pipeline.interface.report.tail_figures import tail_figures
from pipeline.store.csv_files import csv_of
from pipeline.store.folder import RunFolder
from pipeline.store.layout import DESCRIPTION
from pipeline.workflows.describe.description import describe


def main(options: Namespace) -> int:
    config, out, messages = config_of(options), out_of(options), Messages()
    with RunFolder(out).opened(DESCRIPTION, config.network.data_files) as files:
        description = describe(config, messages)
        files.remove(*DESCRIPTION)
        files.write("description.json", json_text(description))
        if description["hubs"]:
            files.write("description/hubs.csv", csv_of(description["hubs"]))
        for name, svg in tail_figures(description).items():
            files.write(f"description/{name}", svg)
    print(format_description(description), flush=True)
    messages.say(f"Wrote {out / 'description.json'}, and the figures in {out / 'description'}")
    return 0
