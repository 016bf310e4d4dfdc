"""The terms that a model file declares, checked against its other sections."""

from ergm_kernels.terms.forms import COVARIATE
from pipeline.config.load import Config
from pipeline.errors import InputError, did_you_mean
from pipeline.preprocess.model.terms import ModelTerm, network_kind, parse_model


def terms_of(config: Config) -> list[ModelTerm]:
    """Refuses terms and constraints that do not go with the [network] section."""
    network, limits = config.network, config.constraints
    terms = parse_model(config.model, network_kind(network.directed, network.bipartite))
    if network.loops and (limits.snowball or limits.citation):
        key = "snowball" if limits.snowball else "citation"
        raise InputError(f"network.loops and constraints.{key} cannot be combined.")
    _check_constraints(config, terms)
    for term in terms:
        if term.kind.needs_loops and not network.loops:
            raise InputError(f"{term.label} needs loops = true in [network].")
        for name, kind, _ in term.attributes:
            if kind == COVARIATE and name not in network.covariates:
                raise InputError(
                    f"{term.label}: there is no such covariate."
                    f"{did_you_mean(name, network.covariates)} Name its file in [network], as in\n"
                    f'  covariates = {{ "{name}" = "pairs.csv" }}'
                )
    return terms


def _check_constraints(config: Config, terms: list[ModelTerm]) -> None:
    network, limits, method = config.network, config.constraints, config.estimation.method
    if limits.fixed in ("odegrees", "idegrees"):
        if not (network.directed or network.bipartite):
            raise InputError(f"The constraint {limits.fixed} needs a directed or two-mode network.")
        if network.loops:
            raise InputError(f"network.loops and the constraint {limits.fixed} cannot be combined.")
    if method == "paper" and any(term.is_curved for term in terms):
        raise InputError('method = "paper" cannot estimate a decay. Write fixed=TRUE.')
    if (method != "default" and limits.fixed) or (method == "paper" and limits.blocks):
        key = "fixed" if limits.fixed else "blocks"
        raise InputError(f'method = "{method}" cannot keep constraints.{key}. Use the default one.')
