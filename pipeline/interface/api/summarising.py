"""`summary`: a network's description, or its statistics under a model's terms."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from ergm_kernels.counting.statistics import statistics
from pipeline.interface.api.calls import Settings, api_errors, api_messages
from pipeline.interface.api.inputs import Data, configured
from pipeline.interface.api.text import Preformatted
from pipeline.interface.description import format_description
from pipeline.preprocess.download import fetch_missing
from pipeline.preprocess.graph import problem_task
from pipeline.workflows.describe.description import describe


class Description(dict[str, Any]):
    """The contents of description.json, which show as the command `describe` prints them."""

    def __repr__(self) -> str:
        return format_description(self)

    def _repr_html_(self) -> str:
        return Preformatted(repr(self))._repr_html_()


def summary(
    network: Any,
    terms: Sequence[str] | str | None = None,
    *,
    nodes: Any = None,
    directed: bool | None = None,
    covariates: Mapping[str, Any] | None = None,
    unobserved: Any = None,
    by: str | None = None,
    network_attributes: Any = None,
    own_terms: Mapping[str, Mapping[str, Any]] | None = None,
    offset_coef: Sequence[float] | float | None = None,
    settings: Settings | None = None,
    quiet: bool = False,
) -> Any:
    """Describe a network, or count some terms on it, without fitting or writing anything.

    The arguments are as for `fit`. With `terms`, this gives a Series of the observed statistics by
    term. Without, it gives a dict of the network's summaries and attributes, which prints as the
    command `describe` does. Unobserved pairs count as having no tie.
    """
    data = Data(network, nodes, directed, covariates, unobserved, by, network_attributes)
    messages = api_messages(quiet)
    with api_errors():
        model = {"terms": terms, "own_terms": own_terms, "offset_coef": offset_coef}
        config, source = configured("summary", data, settings, {"model": model})
        if not config.model.terms:
            return Description(describe(config, messages, network, data.tables))
        # No node need be held for a count, so none that lacks a value is a reason to refuse.
        counting = config.model.model_copy(update={"missing_attributes": "zero"})
        config = config.model_copy(update={"model": counting})
        fetch_missing(config.network, progress=not quiet)
        problem, reading = problem_task(config, source, to_fit=False).compute(scheduler="sync")
        counts = statistics(problem.ties.graph(), problem.model)
    for note in reading.notes:
        messages.say(note)
    for warning in reading.warnings:
        messages.warn(warning)
    found = pd.Series(counts, pd.Index(problem.labels, name="term"), name="observed")
    return found[[not term.is_decay for term in problem.terms]]
