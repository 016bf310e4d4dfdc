"""Rounds of sampling: finish the plan, ask the planner for the next, until it has none."""

from dask import delayed
from dask.system import CPU_COUNT

from ergm_kernels.graph import Graph
from pipeline.chains.plan import chain_name
from pipeline.chains.segment import load_prepared, needed
from pipeline.cluster import Cluster
from pipeline.errors import ClusterError
from pipeline.files import load_record
from pipeline.inference import planner
from pipeline.inference.evidence import Decision, Fit
from pipeline.inference.pseudolikelihood import maximise
from pipeline.output.console import Messages
from pipeline.output.progress import progress_view
from pipeline.run.ledger import Ledger
from pipeline.run.monitor import Monitor
from pipeline.run.tracks import Clock, Track
from pipeline.words import counted, duration

_MOST_THREADS = 8  # the driver may be on a shared login node


def sample(
    ledger: Ledger, cluster: Cluster, memory: int, monitor: Monitor, messages: Messages
) -> Fit:
    clock = Clock(ledger.start.n_arcs, ledger.settings.max_time)
    reduce = delayed(lambda: planner.decide(ledger.evidence()))(dask_key_name="reduce")
    with progress_view(messages) as view:

        def tick() -> None:
            if ledger.unsaved:
                ledger.save()
            view.show(monitor.refresh(ledger))

        while True:
            if not ledger.unfinished():
                (decision,) = cluster.prepare(reduce)
                if decision.plan is None:
                    ledger.prune(finished=True)
                    return decision.fit
                ledger.follow(decision.plan)
                if decision.needs_pseudolikelihood and not clock.is_up:
                    _add_pseudolikelihood(ledger, decision, messages)
                    continue
            if clock.is_up:
                fit = _out_of_time(ledger)
                break
            ledger.prune()
            ledger.folder.discard_results()
            tracks = [Track(name, ledger, clock, messages.warn) for name in ledger.unfinished()]
            _leave_out(
                ledger, cluster.run(tracks, task_memory=memory, more_to_come=True, tick=tick)
            )
    ledger.save()
    ledger.prune()
    return fit


def _add_pseudolikelihood(ledger: Ledger, decision: Decision, messages: Messages) -> None:
    if ledger.settings.method != "mple":
        messages.say(" ".join([*decision.fit.reasons, "Fitting on folds of the pairs."]))
    path = ledger.folder.prepared
    with needed():
        prepared, graph = load_prepared(path), load_record(path, "graph", Graph)
    found = maximise(prepared, graph, ledger.settings, min(CPU_COUNT, _MOST_THREADS))
    ledger.follow(ledger.state.plan.changed(pseudolikelihood=found))
    ledger.save()


def _leave_out(ledger: Ledger, given_up: dict[str, str]) -> None:
    chains = {chain_name(chain): chain for chain in ledger.chains}
    ledger.failed |= {chains[name]: why for name, why in given_up.items() if name in chains}
    if given_up and (given_up.keys() - chains.keys() or not ledger.evidence().chains):
        ledger.save()
        lines = [f"  {name}: {why}" for name, why in given_up.items()]
        raise ClusterError(
            "\n".join([f"{counted(len(lines), 'chain')} kept failing:", *lines])
            + "\nSaved work is kept; the same command tries again."
        )


def _out_of_time(ledger: Ledger) -> Fit:
    fit = planner.interim(ledger.evidence())
    limit = ledger.settings.max_time or 0
    shown = duration(limit) if limit >= 100 else f"{limit:g} s"
    reason = f"The run reached its max_time of {shown}; the same command goes on from here."
    return fit.unfinished(reason)
