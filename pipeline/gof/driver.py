"""`gof` from start to end: simulate, compare, and write gof.csv and the report."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.chains.plan import FoldChain, chain_name
from pipeline.chains.segment import checkpoint_path
from pipeline.cluster import open_cluster
from pipeline.config.gof import GofSettings
from pipeline.errors import InputError, StorageError
from pipeline.files import DamagedFileError, load_record, write_json
from pipeline.gof import findings
from pipeline.gof.compare import FEWEST_NETWORKS, compare
from pipeline.gof.settings import changed_config
from pipeline.gof.simulation import Simulation, Workers
from pipeline.gof.tasks import Found, Subject
from pipeline.inference.composite import default_folds
from pipeline.inference.planner import MOST_ARCS_EXACT
from pipeline.model.start import Start
from pipeline.output.console import Messages
from pipeline.output.csv_files import write_csv
from pipeline.report import report_or_warn
from pipeline.run.tracks import Clock
from pipeline.store.folder import RunFolder, RunRecord
from pipeline.words import counted

Json = Mapping[str, Any]
_NUMBERS = ("observed", "mean", "sd", "lower", "upper", "p", "summary_p", "adjusted_p")
COLUMNS = ["summary", "bin", *_NUMBERS, "sampled", "basis"]
_NETWORKS, _NETWORKS_IF_LARGE = 200, 40


def assess_fit(
    root: Path,
    messages: Messages,
    *,
    changes: Json | Sequence[str] = (),
    fresh: bool = False,
    client: Any = None,
) -> dict[str, Any]:
    """Returns the contents of gof/result.json."""
    folder = RunFolder(Path(root))
    # Before the lock, which would write in a folder that is not a run's.
    config = changed_config(folder.require_record().config, changes)
    with folder.locked():
        result, record = folder.read_result(), folder.require_record()
        start = _start(folder)
        subject, n_arcs = _subject(folder, record, result, config.gof, start), start.n_arcs
        if fresh:
            folder.remove("gof/chains", "gof/result.json", "gof.csv")
        with open_cluster(
            config.cluster, folder.cluster, messages.say, client, preload=["pipeline.gof.tasks"]
        ) as cluster:
            clock = Clock(n_arcs, config.gof.max_time)
            workers = Workers(cluster, subject, record.network["edges"])
            kept = folder.root / "gof" / "chains" / record.token
            observed = workers.observed(kept / f"observed-seed{subject.seed}.json")
            if config.gof.last_networks:
                gof = _convergence_check(folder, record, result, workers, observed)
            else:
                usual = _NETWORKS if n_arcs <= MOST_ARCS_EXACT else _NETWORKS_IF_LARGE
                networks = config.gof.networks or usual
                free = n_arcs // subject.fold.n_folds if subject.fold else n_arcs
                simulation = Simulation(kept, subject, result, free, networks, clock)
                simulation.run(workers, messages)
                gof = _goodness_of_fit(simulation, result, workers, observed)
        if result["verdict"] == "not_converged":
            gof["warnings"].insert(
                0, "The fit did not converge, so this is of unfinished estimates."
            )
        gof["rows"] = [row | {"basis": gof["basis"]} for row in gof["rows"]]
        gof |= {"seed": subject.seed, "estimates": [row["estimate"] for row in result["estimates"]]}
        write_json(folder.root / "gof" / "result.json", gof)
        cells = ([row[column] for column in COLUMNS] for row in gof["rows"])
        write_csv(folder.root / "gof.csv", COLUMNS, cells)
        report_or_warn(folder.root, messages)
    for warning in gof["warnings"]:
        messages.warn(warning)
    return gof


def _subject(
    folder: RunFolder, record: RunRecord, result: Json, settings: GofSettings, start: Start
) -> Subject:
    """A fit that is not to the whole network is checked on its first fold."""
    seed, network = result["seed"] if settings.seed is None else settings.seed, record.network
    assert record.observed  # there is a result
    n_folds = result.get("folds", 1) or default_folds(start)
    if n_folds > 1 and settings.last_networks:
        raise InputError(
            "gof.last_networks needs chains on the whole network, and this fit has none. "
            "Leave it out."
        )
    return Subject(
        folder.prepared,
        seed,
        network["nodes"],
        network["directed"],
        network["first_mode"],
        record.observed,
        FoldChain(n_folds, 0) if n_folds > 1 else None,
        result["seed"],
    )


def _start(folder: RunFolder) -> Start:
    try:
        return load_record(folder.prepared, "start", Start)
    except DamagedFileError as error:
        raise StorageError(f"Cannot read {error}. The command `run` rebuilds it.") from None


def _statistics(result: Json) -> dict[str, float]:
    return {row["term"]: row["observed"] for row in result["estimates"]}


def _goodness_of_fit(
    simulation: Simulation, result: Json, workers: Workers, observed: Found
) -> dict[str, Any]:
    plan, tapered = simulation.schedule, simulation.leg.tapered
    networks = [chain.history.networks[step] for chain, step in simulation.drawn()]
    settled = plan.settled and bool(networks)
    judged = settled and len(networks) >= FEWEST_NETWORKS
    fold = simulation.subject.fold
    if not networks and not fold:  # a poor match is telling even so
        networks = workers.last_networks([c.path for c in findings.begun_chains(simulation)])
    rows = compare(observed, networks, _statistics(result), test=judged)
    tests = findings.tests_of(rows) if judged else []
    warnings = findings.simulation_warnings(simulation, result["terms"], tapered)
    if judged and not fold:  # only all folds together are centred
        warnings += findings.off_centre_warnings(rows, result, len(networks))
    model = "fold" if fold else "tapered_model" if tapered else "model"
    if fold and simulation.leg.theta:
        prediction = workers.prediction(simulation.leg.theta)
        prediction["recovered"] = findings.share_left(simulation)
        notes = findings.fold_notes(prediction, len(networks))
    else:
        notes, prediction = findings.simulation_notes(simulation, tapered), None
    return {
        "title": "Goodness of fit"
        + " of one fold, given the rest" * bool(fold)
        + " of the tapered model" * tapered
        + ", not judged" * (not judged),
        "basis": model if settled else "unsettled",
        "judged": judged,
        "conclusion": findings.conclusion(tests, tapered, bool(warnings))
        if judged
        else findings.why_not_judged(simulation),
        "notes": notes,
        "prediction": prediction,
        "warnings": warnings,
        "networks": len(networks),
        "burn_in": plan.burn_in * simulation.leg.interval,
        "spacing": plan.spacing * simulation.leg.interval,
        "tests": tests,
        "rows": rows,
    }


def _convergence_check(
    folder: RunFolder, record: RunRecord, result: Json, workers: Workers, observed: Found
) -> dict[str, Any]:
    tracks, paths, left = folder.read_state().tracks, [], []
    for chain in result["chains"]:
        name = chain_name(chain["chain"] - 1)
        if name in tracks and (saved := tracks[name].checkpoints):
            paths.append(checkpoint_path(folder.checkpoints(record), name, saved[-1]))
            left.append(chain["observed_left"])
    networks = workers.last_networks(paths)
    if not networks:
        raise InputError(
            f"{folder.root} holds no readable checkpoint of a chain. Leave out gof.last_networks, "
            "to simulate afresh."
        )
    lost = len(paths) - len(networks)
    warnings = [f"{counted(lost, 'checkpoint')} could not be read."] * bool(lost)
    if result["method"] == "paper" and result["se_method"] != "pseudolikelihood":
        warnings.append(
            "These networks are from the default method, which the chains ran last for the "
            "standard errors. They do not check the published method's own phase."
        )
    return {
        "title": "Convergence check, on the chains' last networks",
        "basis": "convergence_check",
        "judged": False,
        "conclusion": "This is a convergence check, not a goodness of fit.",
        "notes": [
            "It compares the observed network with the last one of "
            f"{counted(len(networks), 'chain')} of the fit. They began there and hold "
            f"{np.mean(left):.0%} of its ties, so a close match may flatter the model. A poor "
            "match does show a poor model or a lack of convergence."
        ],
        "warnings": warnings,
        "networks": len(networks),
        "tests": [],
        "rows": compare(observed, networks, _statistics(result), test=False),
    }
