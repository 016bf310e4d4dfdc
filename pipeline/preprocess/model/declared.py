"""The terms that a model file declares, checked against its other sections."""

from contextlib import suppress
from math import inf

from ergm_kernels.terms.forms import COVARIATE
from pipeline.config.load import Config
from pipeline.config.network import FORBIDDEN
from pipeline.errors import InputError, SeveralFaultsError, did_you_mean, for_each
from pipeline.preprocess.formula.freezing import marking_terms
from pipeline.preprocess.formula.spelling import LAGS, Attribute, earlier_ties
from pipeline.preprocess.formula.terms import ModelTerm, network_kind, parse_model
from pipeline.preprocess.model.problem import node_columns
from pipeline.preprocess.network import Network

_SOON_READ = 20_000_000  # bytes
_OF_R = (".rds", ".rdata", ".rda")  # such a file may keep covariates under their own names


def terms_of(config: Config, network: Network | None = None) -> list[ModelTerm]:
    """The terms, refused if they or the constraints do not go with the [network] section.

    Where the file is to say whether ties have a direction, terms of either kind pass until the
    `network` has been read.
    """
    read: list[Attribute] = []
    try:
        return _terms_either_way(config, network, read)
    except InputError as error:
        faults = [] if network else _faults_of_files(config, node_columns(read))
        if faults:
            raise SeveralFaultsError(*error.args, *faults) from None
        raise


def is_series(config: Config) -> bool:
    """Whether several networks are waves in time, as a temporal term says, and not a sample."""
    return bool(lags_of(config))


def lags_of(config: Config) -> set[int]:
    """How many waves back each temporal term looks."""
    read: list[Attribute] = []
    with suppress(InputError):  # which `terms_of` reports
        _terms_either_way(config, None, read)
    return {LAGS[attribute] for attribute in read if attribute in LAGS}


def check_fits_several(config: Config) -> None:
    """Refuse the settings that only a single network can have."""
    single = {
        "constraints.snowball": config.constraints.snowball,
        "model.target_stats": config.model.target_stats is not None,
        'method = "paper"': config.estimation.method == "paper",
    }
    for key in filter(single.get, single):
        raise InputError(f"{key} is for one network, and several were given. Fit each by itself.")


def _faults_of_files(config: Config, columns: list[str]) -> list[str]:
    """What else the user would hear of next, such as a mistyped column, if that is soon known."""
    files = config.network
    with suppress(OSError):
        size = sum(path.stat().st_size for path in files.data_files)
        if columns and files.edges and size < _SOON_READ:
            from pipeline.preprocess.read import read_network

            try:
                read_network(files, columns, is_series(config))
            except InputError as error:
                return list(error.args)
    return []


def _terms_either_way(
    config: Config, network: Network | None, read: list[Attribute]
) -> list[ModelTerm]:
    if config.network.directed is not None:
        return _terms(config, config.network.directed, read)
    try:
        return _terms(config, network is None or network.directed, read)
    except InputError as error:
        if network is None:
            with suppress(InputError):
                return _terms(config, False, read)
            raise
        if network.directed:
            raise
        raise InputError(
            f"{error} The file of ties says that it is undirected. To read each tie as two arcs, "
            "set network.directed = true."
        ) from None


def check_can_fit(config: Config) -> None:
    """Refuse the settings that only a simulation can have."""
    if config.constraints.observed:
        raise InputError(
            "The constraint observed holds every observed pair still, which leaves nothing to "
            "fit. Leave it out: a fit imputes the unobserved pairs without it. To draw them "
            "afterwards, give it to simulate."
        )


def _terms(config: Config, directed: bool, read: list[Attribute]) -> list[ModelTerm]:
    """The attributes of each term that can be read join `read`."""
    network, limits, model = config.network, config.constraints, config.model
    covariates = [*network.covariates]
    if network.forbidden_codes:
        covariates.append(FORBIDDEN)
        model = model.model_copy(update={"fixed": model.fixed | {f"edgecov({FORBIDDEN})": -inf}})
    is_of_r = any(path.suffix.lower() in _OF_R for path in network.edge_files)

    def checked(term: ModelTerm) -> list[ModelTerm]:
        read.extend(term.attributes)
        read.extend([earlier_ties(1)] if term.operator and term.operator.is_temporal else [])
        if term.kind.needs_loops and not network.loops:
            raise InputError(f"{term.label} needs loops = true in [network].")
        for name, kind, _ in (one for one in term.attributes if one not in LAGS):
            if kind == COVARIATE and name not in covariates and not is_of_r:
                raise InputError(
                    f"{term.label}: there is no such covariate."
                    f"{did_you_mean(name, network.covariates)} Name its file in [network], as in\n"
                    f'  covariates = {{ "{name}" = "pairs.csv" }}'
                )
        return [term]

    terms = parse_model(model, network_kind(directed, network.bipartite), checked)
    if network.loops and (limits.snowball or limits.citation):
        key = "snowball" if limits.snowball else "citation"
        raise InputError(f"network.loops and constraints.{key} cannot be combined.")
    _check_constraints(config, terms, directed)
    if model.target_stats is not None:
        _check_targets(config, terms)
    for_each(checked, marking_terms(limits.frozen, network_kind(directed, network.bipartite)))
    return terms


def _check_targets(config: Config, terms: list[ModelTerm]) -> None:
    limits = config.constraints
    needing_ties = {
        f"constraints.{k}": getattr(limits, k) for k in ("fixed", "snowball", "citation")
    }
    needing_ties["preprocess.max_degree"] = config.preprocess.max_degree
    for key in filter(needing_ties.get, needing_ties):
        raise InputError(
            f"{key} needs an observed network, so it cannot go with model.target_stats."
        )
    for label in (term.label for term in terms if term.is_curved):
        raise InputError(
            f"A target of {label} holds for one decay only. Give that decay, and fixed=TRUE."
        )


def _check_constraints(config: Config, terms: list[ModelTerm], directed: bool) -> None:
    network, limits, method = config.network, config.constraints, config.estimation.method
    if limits.fixed in ("odegrees", "idegrees") and not (directed or network.bipartite):
        raise InputError(f"The constraint {limits.fixed} needs a directed or two-mode network.")
    if network.loops and limits.fixed not in (None, "edges"):
        raise InputError(f"network.loops and the constraint {limits.fixed} cannot be combined.")
    if limits.snowball and limits.fixed == "degrees":
        raise InputError("constraints.snowball and the constraint degrees cannot be combined.")
    if method == "paper" and any(term.is_curved for term in terms):
        raise InputError('method = "paper" cannot estimate a decay. Write fixed=TRUE.')
    if (method != "default" and limits.fixed) or (
        method == "paper" and (limits.blocks or limits.frozen)
    ):
        key = "fixed" if limits.fixed else "blocks" if limits.blocks else "frozen"
        raise InputError(f'method = "{method}" cannot keep constraints.{key}. Use the default one.')
