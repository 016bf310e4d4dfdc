"""The `sample` of result.json: errors clustered by network, and whether the effects vary."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from ergm_kernels.graphs.constraints import EDGES, Constraints
from ergm_kernels.graphs.folds import arcs_in
from pipeline.chains.imputing import ImputingRunner
from pipeline.chains.runner import Runner
from pipeline.cluster.work import Executor
from pipeline.files import plain
from pipeline.matrices import degenerate_terms
from pipeline.preprocess.model.start import Start
from pipeline.reduce.samples.clustered import clustered
from pipeline.reduce.samples.random_effects import t_test
from pipeline.reduce.samples.scores import Scores, of_likelihood, of_pseudolikelihood
from pipeline.reduce.samples.variation import variation_tests
from pipeline.reduce.settling import Limits
from pipeline.store.folder import RunFolder
from pipeline.store.layout import SAMPLE
from pipeline.store.own_files import remove_working_files
from pipeline.store.records import RunRecord
from pipeline.store.result import theta_of
from pipeline.store.stores import FolderStore
from pipeline.workflows.chain import Clock
from pipeline.workflows.criteria.clic import Pseudo
from pipeline.workflows.criteria.likelihood import OUT_OF_TIME
from pipeline.workflows.gof.mixing import LIMITS
from pipeline.workflows.gof.simulation import Simulation
from pipeline.workflows.gof.tasks import Found, Subject, observed_by_network
from pipeline.workflows.reporter import Reporter

Json = Mapping[str, Any]
_FEWEST_DRAWS, _MOST_DRAWS, _DRAWS_A_TERM = 20, 100, 4
_NETWORKS_DRAWN = 4000  # within those bounds, since many networks make up for few draws
_MOST_STATISTICS = 20_000_000  # that are kept, over the draws, the networks and the terms
# Off the exact route, a network is too large for long chains or has independent pairs.
_BRIEF = Limits(effective=10)


class _Counted(Subject):
    """Of each simulated sample, only the model's statistics are wanted."""

    def summarise_chain(self, name: str, runner: Runner) -> Found:
        found = {"statistics": self.by_network(self.as_seen(runner), runner.model)}
        if isinstance(runner, ImputingRunner):
            found["whole"] = self.by_network(arcs_in(runner.graph), runner.model)
            found["imputed"] = self.by_network(arcs_in(runner.imputing.graph), runner.model)
        return found


def sample_of(
    folder: RunFolder,
    record: RunRecord,
    result: Json,
    executor: Executor,
    reporter: Reporter,
    max_time: float | None,
) -> dict[str, Any]:
    """Compare a fit's networks with each other. The caller holds the folder's lock."""
    nothing: dict[str, Any] = dict.fromkeys(("reason", "errors", "covariance", "variation"))
    files = FolderStore(folder, record).checkpoints
    if result["verdict"] in ("not_converged", "equilibrium") or not result["finished"]:
        return nothing | {"reason": "The fit is unfinished, or its estimate was not confirmed."}
    if files.shared("rules", Constraints, mapped=True).fixed == EDGES:
        return nothing | {"reason": "With the number of ties fixed, the networks are dependent."}
    start, theta = files.shared("start", Start), theta_of(result)
    n_networks = record.network["networks"]
    draws = min(_NETWORKS_DRAWN // n_networks, _MOST_DRAWS)
    draws = max(draws, _FEWEST_DRAWS, _DRAWS_A_TERM * len(theta))
    if draws * n_networks * len(theta) > _MOST_STATISTICS:
        return nothing | {"reason": "There are too many terms, for so many networks."}
    reporter.say("Simulating the sample, to compare its networks.")
    subject = _Counted.of(files, record, result, start, result["seed"])
    folder.files.reserve(SAMPLE)
    simulation = Simulation(
        folder,
        record,
        subject,
        result,
        start,
        draws,
        kept=folder.root / SAMPLE,
        from_empty=False,
        executor=executor,
        clock=Clock(start.n_arcs, max_time),
        reporter=reporter,
        identity={},
        limits=LIMITS if result["route"] == "exact" else _BRIEF,
    )
    for old in set(simulation.kept.iterdir()) - {simulation.own.root}:
        remove_working_files(old)
    simulation.simulate()
    if simulation.cut_short:
        return nothing | {"reason": OUT_OF_TIME}
    found = [chain.summaries[step] for chain, step in simulation.drawn()]
    if not simulation.thinning.settled or len(found) < simulation.asked:
        return nothing | {"reason": "The simulated networks did not settle; `gof` says how."}

    observed = simulation.once("count-observed", partial(observed_by_network, subject, theta))
    drawn = {key: np.array([one[key] for one in found])[..., start.estimated] for key in found[0]}
    seen = np.r_[np.array([observed])[..., start.estimated], drawn["statistics"]]
    rows = [row for row, free in zip(result["estimates"], start.estimated, strict=True) if free]
    tests = variation_tests(seen, np.random.default_rng(result["seed"]))
    variation = [{"term": rows[t]["term"]} | test for t, test in tests.items()]
    sample = nothing | {"variation": variation, "draws": len(found)}
    if subject.fold or (result["route"] == "regression" and not start.unobserved):
        pseudo = Pseudo.of(files, result, folder.read_state().pseudolikelihood)
        scores = simulation.once("score-networks", partial(_on_pairs, pseudo, subject.network_of))
    elif "imputed" in drawn:
        scores = of_likelihood(drawn["imputed"], drawn["whole"])
    else:
        scores = of_likelihood(np.broadcast_to(seen[0], seen.shape), seen[1:])
    if scores is None:
        sample["reason"] = "On folds they come from the pseudo-likelihood, which this model lacks."
    elif degenerate_terms(scores.information.sum(axis=0)).any():
        sample["reason"] = "Some statistic hardly changed in the simulated networks."
    else:
        sample |= _errors(rows, scores, start.estimated)
    return dict(plain(sample))


def _on_pairs(pseudo: Pseudo, network_of: np.ndarray) -> Scores | None:
    """Take the pseudo-likelihood's scores, which are nearly those of a fit on folds too."""
    start = pseudo.start
    if start.swaps or start.unobserved or not (found := pseudo.maximum()).exists:
        return None
    return of_pseudolikelihood(*pseudo.sample(found), start.estimated, network_of)


def _errors(rows: list[Json], scores: Scores, estimated: np.ndarray) -> dict[str, Any]:
    covariance, df = clustered(scores)
    covariance += np.diag([row["mc_se"] or 0.0 for row in rows]) ** 2
    everywhere = np.zeros((len(estimated), len(estimated)))
    everywhere[np.ix_(estimated, estimated)] = covariance
    errors = [
        {"term": row["term"]} | t_test(row["estimate"], se, own)
        for row, se, own in zip(rows, np.sqrt(covariance.diagonal()), df, strict=True)
    ]
    return {"errors": errors, "covariance": everywhere}
