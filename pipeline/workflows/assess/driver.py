"""`gof` from start to end: simulate, compare, and write gof.csv and the report."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.chains.checkpoints import Checkpoint, InFiles
from pipeline.chains.schedule import chain_name
from pipeline.cluster.cluster import open_cluster
from pipeline.config.gof import GofSettings
from pipeline.errors import InputError
from pipeline.files import json_text
from pipeline.preprocess.model.problem import Ties
from pipeline.preprocess.model.start import Start
from pipeline.reduce.planner import MOST_ARCS_EXACT
from pipeline.store.caveats import UNFINISHED
from pipeline.store.csv_files import csv_of
from pipeline.store.folder import RunFolder
from pipeline.store.identity import gof_identity
from pipeline.store.layout import GOF
from pipeline.store.records import RunRecord
from pipeline.store.result import theta_of
from pipeline.store.stores import FolderStore
from pipeline.words import counted, missing_values_note, unknown_past_note
from pipeline.workflows.assess.held_out import check_can_hold_out, hold_out, marked_as_held_out
from pipeline.workflows.chain import Clock
from pipeline.workflows.gof import by_network, findings
from pipeline.workflows.gof.compare import FEWEST_NETWORKS, compare
from pipeline.workflows.gof.given import at_given_theta, marked_as_given
from pipeline.workflows.gof.prediction import predict
from pipeline.workflows.gof.settings import changed_config
from pipeline.workflows.gof.simulation import Simulation
from pipeline.workflows.gof.tasks import Found, Subject, observed_by_network, summarise_observed
from pipeline.workflows.reporter import Reporter

Json = Mapping[str, Any]
_NUMBERS = ("observed", "mean", "sd", "lower", "upper", "p", "summary_p", "adjusted_p")
COLUMNS = ["summary", "bin", *_NUMBERS, "sampled", "basis"]
_NETWORKS, _IF_LARGE = 200, 40


def assess_fit(
    root: Path,
    reporter: Reporter,
    *,
    changes: Json | Sequence[str] = (),
    fresh: bool = False,
    client: Any = None,
) -> dict[str, Any]:
    """Judge a fit by simulating from it, and return the contents of gof/result.json."""
    folder = RunFolder(Path(root))
    # Before the lock, which would write in a folder that is not a run's.
    config = changed_config(folder.require_record().config, changes)
    if folder.require_record().network.get("target_stats"):
        raise InputError(
            "A fit to model.target_stats has no observed network to compare with. To see the "
            "statistics of its networks, use `simulate`."
        )
    if config.gof.hold_out:
        check_can_hold_out(folder.require_record().network)
    with folder.locked([*GOF, *folder.report_files(with_gof=True)]):
        result, record = folder.read_result(), folder.require_record()
        files = FolderStore(folder, record).checkpoints
        start, estimates = files.shared("start", Start), result["estimates"]
        if is_given := config.gof.theta is not None:
            result = at_given_theta(result, config.gof, files)
            record.observed = [row["observed"] for row in result["estimates"]]
        subject, n_arcs = _subject(files, record, result, config.gof, start), start.n_arcs
        if fresh:
            folder.files.remove(*GOF)
        folder.files.reserve("gof/chains/")
        preload = ["pipeline.workflows.gof.tasks"]
        with open_cluster(
            config.cluster,
            folder.cluster,
            reporter.say,
            client,
            preload=preload,
            ties=record.network["edges"],
        ) as cluster:
            kept, held = folder.root / "gof" / "chains" / record.token, None
            if config.gof.hold_out:
                kept /= "held-out"
                held = hold_out(folder, record, subject, config.gof, cluster, reporter, kept)
                subject, result, start = held.subject, held.result, held.start
            simulation = Simulation(
                held.folder if held else folder,
                record,
                subject,
                result,
                start,
                config.gof.networks or (_NETWORKS if n_arcs <= MOST_ARCS_EXACT else _IF_LARGE),
                kept=kept,
                from_empty=True,
                executor=cluster,
                clock=Clock(n_arcs, config.gof.max_time),
                reporter=reporter,
                identity=gof_identity(config),
            )
            observed = simulation.once(
                "summarise-observed",
                partial(summarise_observed, subject),
                simulation.kept / f"observed-seed{subject.seed}.json",
            )
            if config.gof.last_networks:
                gof = _convergence_check(folder, files, result, simulation, observed)
            else:
                simulation.simulate()
                gof = _goodness_of_fit(simulation, result, observed)
        if held:
            gof = marked_as_held_out(gof, held, simulation)
        elif is_given:
            gof = marked_as_given(gof, result)
        elif result["verdict"] == "not_converged":
            gof["warnings"].insert(
                0, "The fit did not converge, so this is of unfinished estimates."
            )
        elif not result["finished"]:
            gof["warnings"].insert(0, UNFINISHED.sentence)
        gof["rows"] = [row | {"basis": gof["basis"]} for row in gof["rows"]]
        gof |= {"seed": subject.seed, "estimates": [row["estimate"] for row in estimates]}
        folder.files.write("gof/result.json", json_text(gof))
        folder.files.write("gof.csv", csv_of(gof["rows"], COLUMNS))
        if each := gof["by_network"]:
            rows = [row | {"basis": gof["basis"]} for row in each["rows"]]
            folder.files.write("gof_networks.csv", csv_of(rows, by_network.COLUMNS))
        else:
            folder.files.remove("gof_networks.csv")
        reporter.write_report(folder.root)
    for warning in gof["warnings"]:
        reporter.warn(warning)
    return gof


def _subject(
    files: InFiles, record: RunRecord, result: Json, settings: GofSettings, start: Start
) -> Subject:
    seed = result["seed"] if settings.seed is None else settings.seed
    subject = Subject.of(files, record, result, start, seed)
    if settings.last_networks and not start.is_plain:
        raise InputError(
            "gof.last_networks takes no missing ties, estimated decays or constraints.fixed. "
            "Leave it out."
        )
    if (subject.fold or not result["chains"]) and settings.last_networks:
        raise InputError(
            "gof.last_networks needs chains on the whole network, and this fit has none. "
            "Leave it out."
        )
    return subject


def _statistics(result: Json) -> dict[str, float]:
    return {row["term"]: row["observed"] for row in result["estimates"]}


def _goodness_of_fit(simulation: Simulation, result: Json, observed: Found) -> dict[str, Any]:
    thinning, tapered = simulation.thinning, simulation.stage.tapered
    networks = [chain.summaries[step] for chain, step in simulation.drawn()]
    settled = thinning.settled and bool(networks)
    judged = settled and len(networks) >= FEWEST_NETWORKS
    subject, fold = simulation.subject, simulation.subject.fold
    if not networks and not fold:  # a poor match is telling even so
        networks = simulation.summaries_of(
            list(map(simulation.latest_checkpoint, findings.begun_chains(simulation)))
        )
    rows = compare(observed, networks, _statistics(result), test=judged)
    tests = findings.tests_of(rows, bool(fold)) if judged else []
    warnings = findings.simulation_warnings(simulation, result["terms"], tapered)
    if judged and not (fold or subject.has_missing_ties):  # else the fit promises no centring
        warnings += findings.off_centre_warnings(rows, result, len(networks))
    model = "fold" if fold else "tapered_model" if tapered else "model"
    if fold:
        task = partial(
            predict, subject.store, theta_of(result), fold, subject.fit_seed, subject.seed
        )
        prediction = simulation.once("predict-fold", task)
        prediction["recovered"] = findings.share_left(simulation)
        notes = findings.fold_notes(prediction, len(networks))
    else:
        notes, prediction = findings.simulation_notes(simulation, tapered), None
    notes += [
        "Each simulated network lost its ties in the unobserved pairs before it was compared."
    ] * subject.has_missing_ties
    notes += ["Each wave was drawn given its observed past."] * subject.has_past
    notes += filter(None, [f(result["network"]) for f in (missing_values_note, unknown_past_note)])
    each = None
    if judged and len(subject.network_of):
        each = _by_network(simulation, result, observed, networks)
        each["noun"] = noun = "wave" if result["network"]["series"] else "network"
        tests.append(by_network.overall_test(each["networks"], noun))
        notes.append(by_network.note_on(each["networks"], noun))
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
        "burn_in": thinning.burn_in * simulation.stage.interval,
        "spacing": thinning.spacing * simulation.stage.interval,
        "tests": tests,
        "rows": rows,
        "by_network": each,
    }


def _by_network(
    simulation: Simulation, result: Json, observed: Found, networks: Sequence[Found]
) -> dict[str, Any]:
    subject = simulation.subject
    count = partial(observed_by_network, subject, theta_of(result))
    observed = observed | {"statistics": simulation.once("count-observed", count)}
    names = subject.store.shared("ties", Ties, mapped=True).network_names.tolist()
    return by_network.compare_by_network(names, result["terms"], observed, networks)


def _convergence_check(
    folder: RunFolder, files: InFiles, result: Json, simulation: Simulation, observed: Found
) -> dict[str, Any]:
    chains, paths, left = folder.read_state().chains, [], []
    for chain in result["chains"]:
        name = chain_name(chain["chain"] - 1)
        if name in chains and (saved := chains[name].checkpoints):
            paths.append(files.path(Checkpoint(name, saved[-1])))
            left.append(chain["observed_left"])
    networks = simulation.summaries_of(paths)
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
        "by_network": None,
    }
