"""What to simulate: from a model file's [simulate] section, or from a finished run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ergm_kernels.graphs.constraints import EDGES, Constraints, inspect_pairs
from ergm_kernels.graphs.graph import MAX_NODES, NON_RESPONDENT, OUT
from ergm_kernels.rng import random_state
from ergm_kernels.sampling.mixture import build_moves
from ergm_kernels.sampling.moves import draw_pairs
from pipeline.chains.runner import most_arcs
from pipeline.config.load import Config
from pipeline.config.simulate import GeneratedAttribute
from pipeline.errors import InputError, did_you_mean
from pipeline.preprocess.frozen_pairs import unobserved_pairs
from pipeline.preprocess.graph import problem_task
from pipeline.preprocess.model.declared import is_series
from pipeline.preprocess.model.problem import Problem, Ties
from pipeline.preprocess.network import Network
from pipeline.preprocess.read import read_network, read_without_ties
from pipeline.store.caveats import UNFINISHED
from pipeline.store.folder import RunFolder
from pipeline.store.identity import model_identity
from pipeline.store.result import theta_of
from pipeline.store.stores import FolderStore
from pipeline.words import missing_values_note
from pipeline.workflows.given_theta import given_theta
from pipeline.workflows.simulate.draw import Design, Parameters
from pipeline.workflows.simulate.likeness import Observed
from pipeline.workflows.simulate.nodes import attributes_of, attributes_of_run

_TRIES_TO_FILL = 200


@dataclass(frozen=True)
class Source:
    design: Design
    labels: list[str]
    identity: dict[str, Any]
    attributes: pd.DataFrame | None = None  # as read or generated
    warnings: tuple[str, ...] = ()
    observed: Observed | None = None


def from_config(config: Config) -> tuple[Source, Problem]:
    """Design a simulation at a model file's parameters."""
    networks: list[Network] = []

    def network_of(columns: Sequence[str]) -> Network:
        networks.append(nodes_to_tie(config, columns))
        return networks[0]

    problem, reading = problem_task(config, network_of, to_fit=False).compute(scheduler="sync")
    ties = _only_unobserved_free(problem.ties, problem.rules, config)
    if problem.rules.snowball and not len(ties.arcs):
        raise InputError("constraints.snowball needs the sampled network: set network.edges.")
    if len(problem.curved):
        label = problem.labels[problem.curved[0]]
        raise InputError(f"To simulate {label}, give its decay and fixed=TRUE.")
    settings, n_read = config.simulate, len(ties.arcs)
    if settings.start == "observed" and (settings.ties or not config.network.edges):
        raise InputError('simulate.start = "observed" needs network.edges, and no simulate.ties.')
    if problem.rules.fixed or settings.ties:
        ties = _with_fixed_ties(config, problem)
    ties = first_graph(ties, problem.rules, settings.start, problem.rules.snowball)
    problem, estimated = replace(problem, ties=ties), np.isnan(problem.fixed)
    theta = given_theta("simulate.theta", settings.theta, problem.labels, problem.fixed, estimated)
    parameters = Parameters(
        theta, np.zeros(len(theta)), max_arcs(config, len(ties.ids), len(ties.arcs))
    )
    is_comparable = n_read and not (settings.ties or problem.has_missing_ties)
    source = Source(
        Design(problem.model, problem.rules, ties, parameters),
        problem.labels,
        model_identity(config, problem) | {"simulate.theta": theta.tolist()},
        attributes_of(networks[0], config),
        tuple(reading.warnings),
        Observed(n_read) if is_comparable else None,
    )
    return source, problem


def from_run(folder: RunFolder, config: Config, with_attributes: bool = True) -> Source:
    """Design a simulation at a fit's estimates or changed ones, under any taper that it has."""
    result, record = folder.read_result(), folder.require_record()
    files = FolderStore(folder, record).checkpoints
    prepared, ties = files.prepared(), files.shared("ties", Ties)
    settings, start, estimates = config.simulate, prepared.start, theta_of(result)
    given = given_theta("simulate.theta", settings.theta, record.labels, estimates, start.estimated)
    (model, theta), is_fitted = prepared.at(given), bool((given == estimates).all())
    taper = np.array(result["taper"] or np.zeros(len(theta)))
    ties = _only_unobserved_free(ties, prepared.rules, config)
    if config.constraints.observed:  # the fit imputed them without a taper too
        taper = np.zeros(len(theta))
    if taper.any() and prepared.start.unobserved:
        raise InputError(
            "A tapered fit with missing ties cannot be simulated: the taper needs a fully "
            "observed network to stay near. `gof` can check it."
        )
    warnings = ["The fit is tapered, so the networks come from the tapered model."] * bool(
        taper.any()
    )
    if taper.any() and not is_fitted:
        warnings.append(
            "The taper holds the statistics near the observed ones, so it damps the effect of "
            "changed parameters."
        )
    warnings += fit_warnings(result, whole=not config.constraints.observed)
    counts, n_arcs = np.array(record.observed), len(ties.arcs)
    matched = np.flatnonzero(start.estimated & ~start.is_decay & is_fitted & (not start.unobserved))
    observed = Observed(
        n_arcs / (1 - start.unobserved), {t: counts[t] for t in matched.tolist()}, is_fitted
    )
    most = max_arcs(config, len(ties.ids), len(ties.arcs))
    if is_fitted and not (settings.allow_far or settings.max_mean_degree):
        most = most_arcs(int(observed.ties))
    is_off_centre = (settings.start == "empty" or start.has_targets) and taper.any()
    parameters = Parameters(theta, taper, most, counts if is_off_centre else np.zeros(0))
    identity = record.identity | {"the estimates": prepared.at(estimates)[1].tolist()}
    first = first_graph(ties, prepared.rules, settings.start, observed_by_default=True)
    design = Design(model, prepared.rules, first, parameters)
    attributes, lacking = attributes_of_run(config, record) if with_attributes else (None, [])
    return Source(design, record.labels, identity, attributes, (*warnings, *lacking), observed)


def fit_warnings(result: Mapping[str, Any], whole: bool = True) -> list[str]:
    """What a fit's caveats mean for its simulations, which may be of `whole` networks."""
    warnings = []
    if whole and result["verdict"] in ("composite", "mple"):
        warnings.append(
            "A composite or mple fit explains only some ties given the rest. Whole networks drawn "
            "from it may be far from the observed one."
        )
    if result["verdict"] == "not_converged":
        warnings.append("The fit did not converge, so these networks say little about the data.")
    elif not result["finished"]:
        warnings.append(UNFINISHED.sentence)
    return [*warnings, *filter(None, [missing_values_note(result["network"])])]


def seed_of(config: Config) -> int:
    return config.estimation.seed if config.simulate.seed is None else config.simulate.seed


def _only_unobserved_free(ties: Ties, rules: Constraints, config: Config) -> Ties:
    """Apply constraints.observed."""
    if not config.constraints.observed:
        return ties
    if not (len(rules.unobserved) or (ties.roles & NON_RESPONDENT).any()):
        raise InputError(
            "The constraint observed lets only unobserved pairs change, and this network has none. "
            "Leave it out, or set network.unobserved or network.non_respondents."
        )
    return ties.restricted_to(unobserved_pairs(ties, rules))


def first_graph(
    ties: Ties, rules: Constraints, start: str | None, observed_by_default: bool
) -> Ties:
    if start == "empty" and rules.fixed:
        raise InputError('simulate.start cannot be "empty" under constraints.fixed. Leave it out.')
    is_kept = start == "observed" or rules.fixed or (start is None and observed_by_default)
    return ties if is_kept else ties.emptied(rules.snowball)


def _with_fixed_ties(config: Config, problem: Problem) -> Ties:
    """Give the network that was read, or add arcs at random until it has `simulate.ties`."""
    wanted, ties, rules = config.simulate.ties, problem.ties, problem.rules
    if wanted and rules.fixed != EDGES:
        raise InputError('simulate.ties goes with constraints.fixed = "edges".')
    if not wanted and not len(ties.arcs):
        raise InputError("constraints.fixed needs network.edges, or else simulate.ties.")
    if not wanted:
        return ties
    ties, rng = ties.emptied(rules.snowball), random_state(seed_of(config))
    moves = build_moves(
        ties.graph(), [], [], ties.n_first_mode > 0, None, rules.loops, rules.block_diagonal
    )
    is_bounded = min(rules.max_sent, rules.max_received) < MAX_NODES
    for _ in range(_TRIES_TO_FILL):
        if (lacking := wanted - len(ties.arcs)) == 0:
            return ties
        graph = ties.graph()
        drawn = draw_pairs(graph, moves, rng, 2 * max(lacking, 500))
        drawn = np.sort(drawn, axis=1) if moves.unordered else drawn
        present, allowed = inspect_pairs(graph, rules, drawn)
        new = pd.DataFrame(drawn[allowed & (present & OUT == 0)])
        # Arcs that each keep the constraints need not do so together.
        new = new[~pd.DataFrame(np.sort(new, axis=1)).duplicated()]
        if is_bounded:
            new = new[~new.stack().duplicated().groupby(level=0).any()]
        ties = ties._replace(arcs=np.r_[ties.arcs, new.to_numpy(np.int32)[: max(lacking, 0)]])
    raise InputError(f"No network of these nodes and constraints was found with {wanted:,} ties.")


def max_arcs(config: Config, n_nodes: int, n_arcs: int) -> int:
    # The default bound must not let a million nodes take all the memory there is.
    asked = config.simulate.max_mean_degree
    bound = asked * n_nodes if asked else max(50 * n_nodes, 500_000)
    return int(bound if asked else max(bound, 3 * n_arcs))


def nodes_to_tie(config: Config, columns: Sequence[str]) -> Network:
    settings, files = config.simulate, config.network
    made = {name.casefold(): name for name in settings.attributes}
    read = [column for column in columns if column.casefold() not in made]
    silent = made.get((files.non_respondents or "").casefold())
    files = files.model_copy(update={"non_respondents": None}) if silent else files
    if files.edges:
        network = read_network(files, read, is_series(config))
    elif files.node_files:
        network = read_without_ties(files, read, settings.first_mode or 0)
    else:
        network = _counted_nodes(config)
        if read:
            raise InputError(
                f"The model reads the attribute {read[0]!r}, which is neither in a node table nor "
                f"in [simulate.attributes].{did_you_mean(read[0], settings.attributes)}"
            )
    if settings.nodes not in (None, network.n_nodes):
        raise InputError(
            f"simulate.nodes is {settings.nodes:,}, but the files hold {network.n_nodes:,} nodes."
        )
    rng = np.random.default_rng(seed_of(config))
    values = {
        name: _generate(name, way, network.n_nodes, rng)
        for name, way in settings.attributes.items()
    }
    if silent:
        network = replace(network, non_respondents=np.flatnonzero(values[silent]))
    asked = {made[c.casefold()]: c for c in columns if c.casefold() in made}
    named = {asked.get(name, name): column for name, column in values.items()}
    return replace(network, attributes=pd.concat([network.attributes, pd.DataFrame(named)], axis=1))


def _counted_nodes(config: Config) -> Network:
    n_nodes, first_mode = config.simulate.nodes, config.simulate.first_mode or 0
    if n_nodes is None:
        raise InputError("Say which nodes to simulate: set simulate.nodes or network.nodes.")
    if config.network.bipartite != (0 < first_mode < n_nodes):
        raise InputError(
            "network.bipartite = true goes with simulate.first_mode, the number of nodes of the "
            "first mode, which must be less than simulate.nodes."
        )
    attributes = pd.DataFrame(index=pd.RangeIndex(n_nodes))
    no_ties, directed = np.zeros((0, 2), np.int32), config.network.directed is not False
    return Network(np.arange(1, n_nodes + 1), no_ties, attributes, directed, first_mode)


def _generate(
    name: str, way: GeneratedAttribute, n_nodes: int, rng: np.random.Generator
) -> np.ndarray:
    if way.ones:
        if way.ones > n_nodes:
            raise InputError(f"simulate.attributes.{name}.ones is more than the {n_nodes:,} nodes.")
        return (rng.permutation(n_nodes) < way.ones).astype(float)
    if way.levels:
        return rng.integers(1, way.levels + 1, n_nodes).astype(float)
    if way.group_size:
        return np.arange(n_nodes) // way.group_size + 1.0
    return rng.normal(0, way.sd or 1, n_nodes).round(6)
