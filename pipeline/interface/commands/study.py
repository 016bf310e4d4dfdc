"""`study`: simulate networks, fit each, and tabulate bias, coverage and error rates."""

import math
from argparse import Namespace
from typing import Any

from pipeline.interface.commands.options import config_of, out_of
from pipeline.interface.commands.simulate import UNFINISHED
from pipeline.interface.console import Messages
from pipeline.interface.table import columns, figure
from pipeline.words import counted, printable
from pipeline.workflows.study.job import run_study
from pipeline.workflows.study.scores import OUTCOMES

_HEADER = ("term", "true", "bias", "bias/se", "RMSE", "coverage %", "Type I %", "Type II %")


def main(options: Namespace) -> int:
    config, out, messages = config_of(options), out_of(options), Messages()
    fits, scores, undone = run_study(config, out, messages, fresh=options.fresh)
    for name, rows in scores.groupby("design", sort=False):
        first = rows.iloc[0]
        outcomes = ", ".join(
            f"{first[outcome]} {outcome}" for outcome in OUTCOMES if first[outcome]
        )
        print(printable(f"{name}: {counted(first.networks, 'network')} ({outcomes})"))
        if first.usable:
            print(columns(_HEADER, map(_cells, rows.itertuples())))
        else:
            print(printable(fits[fits.design == name].reason.iloc[0]))
        print()
    print("Rates are over networks with an estimate, with Wilson's 95% intervals.", flush=True)
    networks = fits.drop_duplicates(["design", "network"])
    if moving := int((~networks.stationary & (networks.outcome != "exploded")).sum()):
        messages.warn(
            f"{counted(moving, 'simulated network')} had not become stationary, so the rates may "
            "not be the model's. The column `stationary` of study_fits.csv marks them."
        )
    if undone:
        messages.warn(
            f"max_time left {counted(undone, 'network')} undone; the same command goes on."
        )
    messages.say(f"Tables and figures are in {out}")
    return UNFINISHED if undone or moving else 0


def _cells(row: Any) -> list[str]:
    def rate(name: str) -> str:
        share, lower, upper = (100 * getattr(row, name + end) for end in ("", "_lower", "_upper"))
        return "" if math.isnan(share) else f"{share:.0f} ({lower:.0f}-{upper:.0f})"

    bias, rmse = figure(row.bias, row.mean_se), figure(row.rmse, row.mean_se)
    rates = map(rate, ("coverage", "type_1", "type_2"))
    return [row.term, f"{row.true:g}", bias, f"{row.bias_in_se:.2f}", rmse, *rates]
