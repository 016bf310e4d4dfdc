"""Holding out the last wave of a series: a fit that has not seen it, and that wave by itself."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ergm_kernels.counting.statistics import statistics_by_network
from ergm_kernels.graphs.graph import sample_of_arcs
from ergm_kernels.sampling.mixture import fitted_moves
from pipeline.arrays import save_records
from pipeline.chains.checkpoints import InFiles
from pipeline.cluster.work import Executor, Once
from pipeline.config.gof import GofSettings
from pipeline.config.load import Config, validate
from pipeline.errors import InputError, NoEstimateError
from pipeline.preprocess.graph import preparation_task
from pipeline.preprocess.model.problem import Ties
from pipeline.preprocess.model.start import Start
from pipeline.preprocess.series import StoredSeries
from pipeline.store.fit_state import FitState
from pipeline.store.folder import RunFolder
from pipeline.store.records import RunRecord
from pipeline.store.stores import FolderStore
from pipeline.words import counted, listing
from pipeline.workflows.assess.forecast import LastWave, forecast_note
from pipeline.workflows.fit.rounds import FitRounds, Hooks
from pipeline.workflows.gof.given import at_given_theta
from pipeline.workflows.gof.simulation import Simulation
from pipeline.workflows.gof.tasks import Subject, memory_of_task
from pipeline.workflows.rebuilding import after_preprocessing, problem_on, require_same_terms
from pipeline.workflows.reporter import Reporter
from pipeline.workflows.rounds import PREPARE, kept_failing

Json = Mapping[str, Any]
_ARCS_SAMPLED = 20_000


class HeldOut(NamedTuple):
    """What stands in for the run, so that `gof` simulates the last wave at the other estimates."""

    folder: RunFolder
    subject: LastWave
    result: dict[str, Any]
    start: Start
    verdict: str  # of the fit to the earlier waves


def check_can_hold_out(network: Json) -> None:
    if "past" not in network:
        raise InputError("gof.hold_out predicts a series' last wave, and this fit is to no series.")
    if network["networks"] < (least := max(network["past"]["given"], 1) + 2):
        raise InputError(
            f"gof.hold_out needs {least} waves or more, so that a fit is left without the last. "
            f"This series has {network['networks']}."
        )


def hold_out(
    run: RunFolder,
    record: RunRecord,
    subject: Subject,
    settings: GofSettings,
    executor: Executor,
    reporter: Reporter,
    kept: Path,
) -> HeldOut:
    """Fit the earlier waves in a folder within `kept`, or go on with that."""
    config = validate(record.config, Path.cwd(), str(run.root))
    config = after_preprocessing(config, record.network["degree_bound"])
    earlier, last = (RunFolder(kept / name) for name in ("earlier", "last"))
    memory = memory_of_task(record.network, len(record.labels))
    if not last.prepared.exists():
        prepare = Once(PREPARE, partial(_prepare, config, _files(run), earlier, last))
        if lost := executor.run([prepare], task_memory=memory, more_to_come=True):
            raise kept_failing(lost)

    reporter.say("Fitting the model again without the last wave.")
    estimation = config.estimation.model_copy(update={"max_time": settings.max_time})
    start = _files(earlier).shared("start", Start)
    state = FitState(FolderStore(earlier, record), record.labels, start, estimation)
    rounds = FitRounds(state, executor, memory, reporter, Hooks())
    if not (fit := rounds.fit()).is_final:
        raise InputError("gof.max_time cut that fit short. The same command goes on.")
    theta = state.drawn().everywhere(fit.estimate, start.theta)

    rounds.execute([last_wave := Once("count-observed", partial(_counted, subject, last, theta))])
    subject, counts = last_wave.result
    given = settings.model_copy(update={"theta": theta})
    result = at_given_theta(run.read_result(), given, subject.store)
    # With no standard error, a statistic is not expected to be right on average.
    rows = zip(result["estimates"], counts, strict=True)
    result["estimates"] = [row | {"observed": count, "se": None} for row, count in rows]
    return HeldOut(last, subject, result, subject.store.shared("start", Start), fit.verdict)


def marked_as_held_out(gof: Json, held: HeldOut, simulation: Simulation) -> dict[str, Any]:
    names = held.subject.store.shared("ties", Ties, mapped=True).network_names.tolist()
    theta = {row["term"]: row["estimate"] for row in held.result["estimates"]}
    values = listing(f"{term} = {value:.3g}" for term, value in theta.items())
    aucs = held.subject.aucs([chain.summaries[step] for chain, step in simulation.drawn()])
    notes = [
        f"The model was fitted again without wave {names[-1]}, to "
        f"{counted(len(names) - 1, 'transition')} ({held.verdict}): {values}. That wave alone was "
        "then drawn, given its observed past. The envelopes leave out the error of those "
        "estimates, so they are too narrow where the transitions are few.",
        *forecast_note(aucs),
    ]
    doubts = {
        "not_converged": "The fit without the last wave did not converge.",
        "tapered": "The fit without the last wave is tapered, but the plain model was simulated.",
    }
    return {
        **gof,
        "title": gof["title"].replace("Goodness of fit", f"Prediction of wave {names[-1]}"),
        "basis": "held_out" if gof["basis"] == "model" else gof["basis"],
        "notes": notes + gof["notes"],
        "warnings": [*filter(None, [doubts.get(held.verdict)]), *gof["warnings"]],
        "held_out": {"wave": names[-1], "verdict": held.verdict, "estimates": theta, "auc": aucs},
    }


def _files(folder: RunFolder) -> InFiles:
    return InFiles(folder.prepared, folder.work)


def _prepare(config: Config, run: InFiles, earlier: RunFolder, last: RunFolder) -> None:
    series = run.shared("series", StoredSeries).opened(config.network)
    places = list(range(len(series.waves)))
    found = preparation_task(config, lambda _: series.stacked(places[:-1], {}))
    found = found.compute(scheduler="sync")
    require_same_terms(found.problem, problem_on(config, series, places, {}), "predict a wave")
    if isinstance(found.prepared, NoEstimateError):
        raise NoEstimateError(f"Without the last wave: {found.prepared}")
    records = found.prepared._asdict()
    save_records(earlier.prepared, ties=found.problem.ties, graph=found.graph, **records)

    ties, (model, _, rules, start) = run.shared("ties", Ties), run.prepared()
    graph = (ties := ties.only_in(len(ties.network_names) - 1)).graph()
    arcs = sample_of_arcs(graph, _ARCS_SAMPLED, np.random.default_rng(0))
    start = start._replace(probes=arcs, n_arcs=int(ties.movable.sum()), n_forced=0)
    moves = fitted_moves(graph, model, arcs, rules)
    save_records(
        last.prepared, ties=ties, graph=graph, model=model, moves=moves, rules=rules, start=start
    )


def _counted(whole: Subject, last: RunFolder, theta: list[float]) -> tuple[LastWave, list[float]]:
    """Give the last wave as a subject, and its own statistics."""
    store = _files(last)
    model, natural = store.prepared().at(theta)
    counts = statistics_by_network(store.graph(), model)
    return LastWave.within(whole, store, counts.sum(axis=0).tolist(), natural), counts[-1].tolist()
