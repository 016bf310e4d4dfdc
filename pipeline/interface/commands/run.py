"""`run`: fit a model."""

import shlex
from argparse import Namespace
from contextlib import suppress
from pathlib import Path
from typing import Any

from pipeline.config.load import Config
from pipeline.interface.commands.options import config_of, out_of
from pipeline.interface.console import Messages
from pipeline.interface.table import format_result
from pipeline.store.caveats import caveats_of, needs_degrees
from pipeline.words import cost_given_degrees

NOT_CONVERGED = 3


def main(options: Namespace) -> int:
    config, out, messages = config_of(options), out_of(options), Messages()
    from pipeline.workflows.fit.driver import run_fit  # after any mistyped key is reported

    if options.estimnet:
        from pipeline.interface.estimnet import outputs  # slow to import

        outputs.require_room(options.estimnet, config, out)
    result = run_fit(config, out, messages, fresh=options.fresh, show_result=_print)
    if options.estimnet:
        outputs.write_run_files(options.estimnet, config, out, messages)
    for caveat in caveats_of(result):
        if caveat.name in ("tapered", "unfinished"):  # which exit status 0 would not tell
            messages.warn(caveat.sentence)
    messages.say(f"Results are in {out}")
    if needs_degrees(result):
        messages.say(_how_to_refit(options, config, out, result["network"]))
    return NOT_CONVERGED if result["verdict"] == "not_converged" else 0


def _how_to_refit(options: Namespace, config: Config, out: Path, network: dict[str, Any]) -> str:
    other, changes = f"{out.absolute() if out.name in ('', '..') else out}-degrees", [*options.set]
    changes += ["estimation.method=default"] * (config.estimation.method != "default")
    changes += ["estimation.paper={}"] * (config.estimation.method == "paper")
    changes.append("constraints.fixed=degrees")
    run = ["run", str(options.model), "--out", other, "--set", *changes]
    return (
        "To tell closure from hubs, fit the model given the degrees, and compare."
        f"{cost_given_degrees(network)}\n"
        f"  ergm-pipeline {shlex.join(run)}\n"
        f"  ergm-pipeline {shlex.join(['table', str(out), other])}"
    )


def _print(result: dict[str, Any]) -> None:
    with suppress(BrokenPipeError):  # the report is still wanted
        print(format_result(result), flush=True)
