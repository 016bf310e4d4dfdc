"""`check`: read and preprocess, and say what a run would find and need."""

from argparse import Namespace

from pipeline.cluster.batch import job_script
from pipeline.config.estimation import EstimationSettings
from pipeline.interface.commands.options import config_of, out_of
from pipeline.interface.console import Messages
from pipeline.interface.table import columns
from pipeline.preprocess.download import fetch_missing
from pipeline.preprocess.graph import memory_of_chain, memory_on_folds, preparation_task
from pipeline.preprocess.model.start import Prepared, Start
from pipeline.reduce.folds.sizes import folds_used, wanted_folds
from pipeline.reduce.planner import chain_count, may_use_folds, route_of
from pipeline.reduce.pseudolikelihood.closed_form import as_planned, has_closed_form
from pipeline.store.csv_files import csv_text
from pipeline.store.folder import RunFolder
from pipeline.words import counted, printable, size

_TOLERANCE_COSTS = (
    " estimation.tolerance lifts the limit on this work. Halving it takes four times the untied "
    "pairs and the folds, which on millions of ties can mean many hours."
)


def main(options: Namespace) -> int:
    config, out, messages = config_of(options), out_of(options), Messages()
    task = preparation_task(config)
    with RunFolder(out).opened(["statistics.csv"], config.network.data_files) as files:
        fetch_missing(config.network, progress=True)
        preparation = task.compute(scheduler="threads")
        problem = preparation.problem
        assert preparation.observed is not None
        rows = list(zip(problem.labels, preparation.observed, strict=True))
        files.write("statistics.csv", csv_text(["term", "observed"], rows))

    print(printable("\n".join(preparation.reading.notes)), end="\n\n")
    print(columns(["term", "observed"], [(label, f"{value:,.10g}") for label, value in rows]))
    memory, settings, prepared = memory_of_chain(problem), config.estimation, preparation.prepared
    start = prepared.start if isinstance(prepared, Prepared) else None
    if start and has_closed_form(settings, start):
        settings = as_planned(settings, start)
        print("\nThe pairs are independent, so a run solves the model by regression.")
    if start and (chains := chain_count(settings, start.n_arcs, start.is_plain)):
        print(
            f"\nA run takes the {route_of(settings, start.n_arcs, start.is_plain)} route with "
            f"{counted(chains, 'chain')}. Memory: about {size(memory)} for each worker, "
            f"{size(chains * memory)} with all chains at once."
        )
    else:
        print(
            f"\nNo chain runs on the whole network. Memory: about {size(memory)} for each worker."
        )
    if start and may_use_folds(settings):
        n_folds = wanted_folds(settings, start)
        print(
            f"A fit on folds{', if needed,' * bool(chains)} {_on_folds(settings, start, n_folds)}"
        )
        if further := memory_on_folds(start, len(problem.ties.ids), n_folds):
            print(f"Local workers then share the network: each further one needs {size(further)}.")
    if script := job_script(config.cluster, RunFolder(out).cluster, memory):
        print(f"\nEach worker is submitted as this job:\n\n{script}")
    for warning in preparation.warnings:
        messages.warn(warning)
    if isinstance(preparation.prepared, Exception):
        messages.warn(f"`run` will refuse this model. {preparation.prepared}")
    messages.say(f"Wrote {out / 'statistics.csv'}")
    return 0


def _on_folds(settings: EstimationSettings, start: Start, n_folds: int) -> str:
    used = folds_used(settings, start, n_folds, can_pair=not start.rejects_outside_fold)
    ties = f"of about {start.n_arcs / n_folds:,.0f} ties each"
    if used == n_folds or start.rejects_outside_fold:
        return f"runs a chain on {used:,} of {n_folds:,} folds, {ties}."
    return (
        f"takes the pseudo-likelihood over all {start.n_arcs:,} ties, and corrects it by chains on "
        f"{used:,} or more of {n_folds:,} folds, {ties}. Both run on all workers at once. A lower "
        "estimation.folds comes nearer to maximum likelihood: halving it doubles each chain's work."
    ) + _TOLERANCE_COSTS * bool(settings.tolerance)
