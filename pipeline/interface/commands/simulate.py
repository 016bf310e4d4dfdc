"""`simulate`: draw networks from given parameters, or from a finished run."""

from argparse import Namespace

import numpy as np
import pandas as pd

from pipeline.interface.commands.options import config_of, out_of
from pipeline.interface.console import Messages
from pipeline.interface.estimnet.outputs import require_room, write_simulation_files
from pipeline.interface.table import columns
from pipeline.words import counted, printable
from pipeline.workflows.simulate.job import simulate

UNFINISHED, _WAVES_SHOWN = 3, 6


def main(options: Namespace) -> int:
    messages = Messages()
    if options.model.is_dir():
        source, out = options.model, options.out or options.model / "simulated"
    else:
        source = config = config_of(options)
        out = out_of(options)
        if options.estimnet:
            require_room(options.estimnet, config, out)
    table = simulate(source, out, messages, changes=options.set, fresh=options.fresh)
    is_whole = table.attrs["complete"] and not table.attrs["reason"]
    if not options.model.is_dir() and options.estimnet and is_whole:
        write_simulation_files(options.estimnet, config, out, table, messages)
    if len(table):
        print((_by_wave if "wave" in table.index.names else _summary)(table), flush=True)
        messages.say(f"The networks and their statistics are in {out}")
    if table.attrs["reason"]:
        messages.warn(f"The simulation has stopped. {table.attrs['reason']}")
    return 0 if is_whole and table.attrs["stationary"] else UNFINISHED


def _summary(table: pd.DataFrame) -> str:
    nodes, ties = table.attrs["nodes"], table.attrs["mean_ties"]
    rows = [
        (str(term), f"{values.mean():,.2f}", f"{values.std():,.2f}" if len(table) > 1 else "")
        for term, values in table.items()
    ]
    return (
        f"{counted(len(table), 'network')} of {counted(nodes, 'node')}, with {ties:,.1f} ties on "
        f"average ({ties / nodes:.2f} a node)\n\n{columns(['term', 'mean', 'std. dev.'], rows)}"
    )


def _by_wave(table: pd.DataFrame) -> str:
    means = table.groupby("wave", sort=False).mean()
    shown = means.iloc[np.unique(np.linspace(0, len(means) - 1, _WAVES_SHOWN).round().astype(int))]
    rows = [(str(term), *(f"{mean:,.2f}" for mean in values)) for term, values in shown.items()]
    runs = counted(len(table) // len(means), "run")
    return printable(f"The mean of {runs}, by wave\n\n{columns(['', *shown.index], rows)}")
