"""`meta`: the command of that name, on files or on objects."""

import os
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from pipeline.errors import InputError
from pipeline.interface.api.calls import Settings, api_errors, api_messages
from pipeline.interface.api.display import table_in_html
from pipeline.interface.api.inputs import Data, configured
from pipeline.interface.api.text import in_html
from pipeline.interface.meta import format_meta, pooled_table, title_of_meta
from pipeline.store.meta import caveats_of_meta, fit_rows, read_meta

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class MetaAnalysis:
    """What `meta` returns. ``MetaAnalysis(folder)`` reads one that was made before.

    Attributes
    ----------
    details
        The contents of ``meta.json``.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        with api_errors():
            self.details: dict[str, Any] = read_meta(Path(folder).expanduser())

    @property
    def estimates(self) -> pd.DataFrame:
        """The pooled figures of ``meta.csv``, by term."""
        return pd.DataFrame(self.details["estimates"]).set_index("term").astype(float)

    @property
    def fits(self) -> pd.DataFrame:
        """Each network's own estimates: the rows of ``meta_fits.csv``."""
        return pd.DataFrame(fit_rows(self.details))

    @property
    def left_out(self) -> dict[str, str]:
        """The networks that gave no estimate, each with the reason."""
        return {fit["network"]: fit["reason"] for fit in self.details["fits"] if not fit["used"]}

    def plot_forest(self) -> "Mapping[str, Figure]":
        """A forest plot for each term, as matplotlib figures."""
        from pipeline.interface.api import figures

        return figures.of_meta(self.details)

    def __repr__(self) -> str:
        return format_meta(self.details)

    def _repr_html_(self) -> str:
        meta = self.details
        notes = [title_of_meta(meta), *(caveat.sentence for caveat in caveats_of_meta(meta))]
        title, *caveats = (f"<p>{in_html(note)}</p>\n" for note in notes)
        return "".join([title, table_in_html(pooled_table(meta)), *caveats])


def meta(
    networks: Any,
    terms: Sequence[str] | str,
    *,
    nodes: Any = None,
    directed: bool | None = None,
    covariates: Mapping[str, Any] | None = None,
    unobserved: Any = None,
    by: str | None = None,
    constraints: str | None = None,
    offset_coef: Sequence[float] | float | None = None,
    own_terms: Mapping[str, Mapping[str, Any]] | None = None,
    seed: int | None = None,
    settings: Settings | None = None,
    out: str | os.PathLike[str] | None = None,
    fresh: bool = False,
    client: Any = None,
    quiet: bool = False,
) -> MetaAnalysis:
    """Fit each network of a sample by itself, and pool by a random-effects meta-analysis.

    The arguments are as for `fit`. A network that gives no estimate is left out, with a warning.
    With `out`, the files and the report are kept, and the same call goes on with what is undone.
    """
    from pipeline.interface.report.meta_page import write_meta_report
    from pipeline.workflows.meta.job import run_meta

    data, messages = (
        Data(networks, nodes, directed, covariates, unobserved, by, None),
        api_messages(quiet),
    )
    arguments: Settings = {
        "model": {"terms": terms, "own_terms": own_terms, "offset_coef": offset_coef},
        "constraints": {"formula": constraints},
        "estimation": {"seed": seed},
    }
    with api_errors(), tempfile.TemporaryDirectory(prefix="ergm-") as scratch:
        config, source = configured("meta", data, settings, arguments)
        if out is None and client is None and config.cluster.kind != "local":
            raise InputError("A fit on a cluster needs out=, a folder that its workers can see.")
        folder = Path(scratch if out is None else out).expanduser()
        report = (lambda *_: None) if out is None else write_meta_report
        run_meta(config, folder, messages, report, fresh=fresh, client=client, source=source)
        found = MetaAnalysis(folder)
    for caveat in caveats_of_meta(found.details):
        if caveat.name != "mple" and caveat.sentence not in found.details["warnings"]:
            messages.warn(caveat.sentence)
    return found
