"""The command line. Each command's module is imported only when it is asked for."""

import argparse
import atexit
import gc
import os
import signal
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from pipeline.errors import PipelineError, StorageError
from pipeline.interrupts import no_lost_interrupts
from pipeline.version import __version__
from pipeline.words import printable

INTERRUPTED = 130


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ergm-pipeline",
        description="Fit exponential random graph models to networks of any size.",
        epilog="Exit status: 0 done, 2 bad input, 3 not converged, 4 cluster or storage failure.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary)

    def with_changes(sub: argparse.ArgumentParser) -> argparse.ArgumentParser:
        sub.add_argument(
            "--set",
            action="extend",
            nargs="+",
            default=[],
            metavar="SECTION.KEY=VALUE",
            help="change a key of the model file",
        )
        return sub

    def on_model(name: str, summary: str, resumes: bool = False) -> argparse.ArgumentParser:
        sub = with_changes(command(name, summary))
        sub.add_argument("model", type=Path, metavar="MODEL.toml")
        sub.add_argument("--out", type=Path, metavar="DIR", help="default: results/MODEL/")
        if resumes:
            sub.add_argument("--fresh", action="store_true", help="discard earlier work in DIR")
        return sub

    def on_run(name: str, summary: str) -> argparse.ArgumentParser:
        sub = command(name, summary)
        sub.add_argument("folder", type=Path, metavar="DIR", help="a run's folder")
        return sub

    on_model("run", "fit the model, or go on with an earlier run of it", resumes=True)
    on_model("check", "read the data and show the observed statistics and the memory needed")
    on_model("describe", "summarise the network before any fit")
    on_model("simulate", "draw networks from given parameters, or from a run's folder", True)
    on_model("study", "simulate networks, fit each, and tabulate bias and coverage", True)
    on_model("meta", "fit each network of a sample by itself, and pool the estimates", True)
    status = on_run("status", "show how far a run has come, and its estimates so far")
    status.add_argument("--json", action="store_true", help="print one JSON object")
    gof = with_changes(on_run("gof", "compare networks simulated from a fit with the observed one"))
    gof.add_argument("--fresh", action="store_true", help="discard earlier simulations")
    on_run("report", "write a run's report.html and figures again")
    table = command("table", "print fits side by side")
    table.add_argument("folders", type=Path, nargs="+", metavar="DIR", help="the runs' folders")
    table.add_argument("--format", choices=("markdown", "latex", "html", "csv"), default="markdown")
    table.add_argument("--clustered", action="store_true", help="cluster a sample's errors")
    convert = command("convert", "print an EstimNetDirected config as TOML")
    convert.add_argument("config", type=Path, metavar="CONFIG.txt")
    init = command("init", "write an example model, its data and cluster profiles")
    init.add_argument("folder", type=Path, nargs="?", default=Path(), metavar="DIR")
    command("terms", "list the terms and their meaning")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    options = build_parser().parse_args(arguments)
    # The matrices are small; more threads would only take cores from the chains.
    for library in ("OMP", "OPENBLAS", "MKL"):
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    # What is imported stays, so the collector need not go through it often, nor at all at exit.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="backslashreplace")  # θ in a terminal that lacks it
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        signal.signal(signal.SIGHUP, signal.default_int_handler)
    try:
        with no_lost_interrupts():
            status = int(
                import_module(f"pipeline.interface.commands.{options.command}").main(options)
            )
        sys.stdout.flush()
        return status
    except PipelineError as error:
        return _fail(f"Error: {error}", error.exit_code)
    except KeyboardInterrupt:
        # After one that fell inside an exec(), as in making a dataclass, Python would end by the
        # signal and not with our status. The next exec() makes it forget.
        exec("")
        return _fail("Interrupted. Saved work is kept: the same command goes on.", INTERRUPTED)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except MemoryError:
        return _fail("Error: out of memory. `check` says how much a run needs.", 4)
    except OSError as error:
        return _fail(f"Error: {error}", StorageError.exit_code)


def _fail(message: str, status: int) -> int:
    print(printable(message), file=sys.stderr)
    return status
