"""`fit`: the command `run`, on files or on objects."""

import os
import shutil
import tempfile
import weakref
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from pipeline.config.network import flattened
from pipeline.errors import InputError
from pipeline.interface.api.calls import Settings, api_errors, api_messages, as_theta
from pipeline.interface.api.inputs import Data, configured
from pipeline.interface.api.result import Result
from pipeline.store.caveats import caveats_of, needs_degrees
from pipeline.words import cost_given_degrees
from pipeline.workflows.fit.driver import run_fit


def fit(
    network: Any,
    terms: Sequence[str] | str,
    *,
    nodes: Any = None,
    directed: bool | None = None,
    covariates: Mapping[str, Any] | None = None,
    unobserved: Any = None,
    by: str | None = None,
    network_attributes: Any = None,
    constraints: str | None = None,
    offset_coef: Sequence[float] | float | None = None,
    target_stats: Sequence[float] | Mapping[str, float] | float | None = None,
    own_terms: Mapping[str, Mapping[str, Any]] | None = None,
    chains: int | None = None,
    seed: int | None = None,
    settings: Settings | None = None,
    out: str | os.PathLike[str] | None = None,
    fresh: bool = False,
    client: Any = None,
    quiet: bool = False,
) -> Result:
    """Fit a model. A fit that does not converge is returned too: look at its `verdict`.

    Parameters
    ----------
    network
        A path, a pandas edge list, a networkx or igraph graph, or a scipy sparse matrix. With
        `target_stats` it may be None. A list of these, or a dict by name, is a series of waves if
        a term is temporal, and otherwise a sample of networks.
    terms
        As in a model file: ``["Arc", "Reciprocity", "Matching(region)"]``; or one of
        statnet's formulas: ``'edges + mutual + nodematch("region")'``.
    nodes
        Attributes and isolates: a path, a DataFrame, or a list of these. A graph's own
        attributes are read too. Several networks may share a table, or have one each.
    directed
        By default what the graph or the file says, and otherwise true.
    covariates
        Values on pairs, by the name that ``edgecov`` gives: each a path, an array, a sparse matrix,
        a DataFrame, a graph or a list of pairs. An array is in the order of the network's nodes,
        or for an edge list in that of the node table.
    unobserved
        The pairs of which it is not known whether they are tied, in any of those forms.
    by
        The column that names the wave or the network of each row, in any of the tables. With it,
        one long table of ties is several networks.
    network_attributes
        A path or a DataFrame with a row for each network. A graph's own attributes are read too.
    constraints
        As in statnet, such as ``"~odegrees"``.
    offset_coef
        As in statnet: the values of the terms within ``offset()``.
    target_stats
        As in statnet: the statistics to fit in place of a network's, in the order of the
        estimated terms or by their names.
    own_terms
        Terms of your own, by name: ``{"root": {"of": "odegree", "value": math.sqrt}}``.
    chains
        The number of independent simulations. By default 4, or 2 for a large network.
    seed
        Of the random numbers. By default 1.
    settings
        Any other keys of a model file, by section: ``{"network": {"bipartite": True}}``.
        Paths are relative to the working directory.
    out
        The run folder. The same call goes on with the work that it holds. Without it, the
        run is kept in a temporary folder for as long as the result exists.
    fresh
        Discard earlier work in `out`.
    client
        A Dask client to use in place of ``[cluster]``. Its workers must see the run folder.
        It is left running.
    quiet
        Print warnings only.

    Returns
    -------
    Result
        The estimates, the verdict and what can be done with them.

    Raises
    ------
    InputError
        For a bad argument, setting or file.
    NoEstimateError
        If the model has no finite estimate on this network.
    ClusterError
        If the workers cannot do the work.
    StorageError
        If the run folder cannot be read or written.
    """
    data = Data(network, nodes, directed, covariates, unobserved, by, network_attributes)
    with api_errors():
        arguments: Settings = {
            "model": {
                "terms": terms,
                "own_terms": own_terms,
                "offset_coef": offset_coef,
                "target_stats": as_theta(target_stats),
            },
            "constraints": {"formula": constraints},
            "estimation": {"chains": chains, "seed": seed},
        }
        config, source = configured("fit", data, settings, arguments)
        messages = api_messages(quiet)
        run = partial(run_fit, config, reporter=messages, fresh=fresh, client=client, source=source)
        run = partial(run, ties_in_source=0 if config.network.edges else _ties_in(network))
        if out is not None:
            run(Path(out).expanduser())
            result = Result(out)
        elif client is None and config.cluster.kind != "local":
            raise InputError("A fit on a cluster needs out=, a folder that its workers can see.")
        else:
            result = _in_temporary_folder(run)
    sentences = (caveat.sentence for caveat in caveats_of(result.details) if caveat.name != "mple")
    if unsaid := [one for one in sentences if one not in result.details["warnings"]]:
        messages.warn(" ".join([*unsaid, *result.reasons]))
    if needs_degrees(result.details):
        method = " and the default method" * (config.estimation.method != "default")
        advice = f'To tell closure from hubs, fit again with constraints="~degrees"{method}.'
        messages.warn(advice + cost_given_degrees(result.details["network"]))
    return result


def _ties_in(network: Any) -> int:
    """Guesses the number of ties in a network object before it is read."""
    if isinstance(network, list | tuple | Mapping):
        return sum(map(_ties_in, flattened(network)))
    for method in ("number_of_edges", "ecount", "count_nonzero", "__len__"):
        if callable(getattr(type(network), method, None)):
            return int(getattr(network, method)())
    return 0


def _in_temporary_folder(run: partial[dict[str, Any]]) -> Result:
    folder = Path(tempfile.mkdtemp(prefix="ergm-"))
    try:
        run(folder)
        result = Result(folder)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    weakref.finalize(result, shutil.rmtree, folder, ignore_errors=True)
    return result
