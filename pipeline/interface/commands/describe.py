"""`describe`: summarise the network before any fit."""

from argparse import Namespace

from pipeline.files import write_json, write_text
from pipeline.interface.commands.options import config_of, out_of
from pipeline.interface.console import Messages
from pipeline.interface.description import format_description
from pipeline.interface.report.tail_figures import tail_figures
from pipeline.store.csv_files import write_csv
from pipeline.store.folder import RunFolder
from pipeline.workflows.describe.description import describe


def main(options: Namespace) -> int:
    config, out, messages = config_of(options), out_of(options), Messages()
    description = describe(config, messages)
    write_json(out / "description.json", description)
    # Not in figures/, which goes with the results of a run in the same folder.
    extras = out / "description"
    earlier = [
        *extras.glob("*degree.svg"),
        *extras.glob("*degree-with-hubs.svg"),
        extras / "hubs.csv",
    ]
    RunFolder(extras).remove(*(path.name for path in earlier))
    if hubs := description["hubs"]:
        write_csv(extras / "hubs.csv", list(hubs[0]), (list(hub.values()) for hub in hubs))
    for name, svg in tail_figures(description).items():
        write_text(extras / name, svg)
    print(format_description(description), flush=True)
    messages.say(f"Wrote {out / 'description.json'}, and the figures in {extras}")
    return 0
