"""A fit, as its run folder holds it."""

import os
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ergm_kernels.terms import TERM_KINDS
from pipeline.arrays import load_record
from pipeline.chains.checkpoints import InFiles
from pipeline.config.model import with_formula_read
from pipeline.errors import InputError, StorageError
from pipeline.interface.api.calls import (
    Settings,
    api_errors,
    api_messages,
    as_changes,
    as_theta,
    merged,
)
from pipeline.interface.api.display import result_in_html
from pipeline.interface.api.pairs import as_index, numbered
from pipeline.interface.api.statnet import in_statnet_parameters, wald_table
from pipeline.interface.api.text import Preformatted
from pipeline.interface.api.wald import JointTest, joint_test
from pipeline.interface.console import Messages
from pipeline.interface.table import format_result, missing_criteria
from pipeline.preprocess.formula.products import PRODUCT
from pipeline.preprocess.formula.terms import STATNET_NAMES, ModelTerm, network_kind, parse_terms
from pipeline.preprocess.model.problem import Ties
from pipeline.preprocess.model.start import Start
from pipeline.store.caveats import caveats_of
from pipeline.store.folder import RunFolder
from pipeline.store.identity import other_data
from pipeline.store.layout import VIEWS
from pipeline.store.network_files import written_ids
from pipeline.store.result import theta_of
from pipeline.store.sample import by_term, estimate_rows, with_clustered_errors

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

    from pipeline.workflows.probabilities import Effects

Theta: TypeAlias = Sequence[float] | Mapping[str, float] | pd.Series


class Simulation(NamedTuple):
    statistics: pd.DataFrame  # a row for each network and a column for each term
    edges: list[pd.DataFrame]  # each one's `source` and `target` ids, after any `network`


class Result:
    """What `fit` and `load` return.

    Attributes
    ----------
    verdict
        "converged", "tapered", "composite", "mple", "equilibrium" or "not_converged".
    reasons
        Why, in sentences.
    details
        The contents of ``result.json``.
    folder
        The run folder.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self._run = RunFolder(Path(folder).expanduser())
        with api_errors():
            self.details: dict[str, Any] = self._run.read_result()
            self._identity = self._run.require_record().identity
        self._canonical: list[str] = self._identity["model.terms"]
        self.folder: Path = self._run.root
        self.verdict: str = self.details["verdict"]
        self.reasons: list[str] = self.details["reasons"]

    @property
    def estimates(self) -> pd.DataFrame:
        """The figures of ``estimates.csv``, by term. A fixed term has no standard error."""
        return pd.DataFrame(estimate_rows(self.details)).set_index("term").astype(float)

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance of the estimates, by term. It includes the Monte Carlo error."""
        labels = pd.Index(self.details["terms"], name="term")
        return pd.DataFrame(np.array(self.details["covariance"], float), labels, labels)

    @cached_property
    def traces(self) -> "xarray.DataTree":
        """The chains' draws in ArviZ's groups, such as ``posterior/theta``, held in memory."""
        import xarray

        with api_errors():
            self._require_unchanged()
            store = self._run.traces
            groups = {
                name: xarray.load_dataset(store, group=name, engine="zarr", consolidated=False)
                for name in VIEWS
                if (store / name).is_dir()
            }
            if not groups:
                raise StorageError(f"{store} is missing. Fit again to rebuild it.")
        return xarray.DataTree.from_dict(groups)

    def summary(self) -> str:
        """The table and the verdict that the command prints."""
        return Preformatted(format_result(self.details))

    def clustered(self) -> "Result":
        """The same fit of a sample, with errors clustered by network in place of the model's own.

        Its tables, intervals, tests and marginal effects all use those.
        """
        if not by_term(self.details, "errors"):
            usual = "They need a sample of networks, and estimation.clustered left on."
            reason = (self.details["sample"] or {}).get("reason", usual)
            raise InputError(f"The fit in {self.folder} has no clustered errors. {reason}")
        other = copy(self)
        other.details = with_clustered_errors(self.details)
        return other

    def statnet(self) -> pd.DataFrame:
        """The same fit in statnet's parameters. A term with no counterpart keeps its own name."""
        network = self.details["network"]
        return in_statnet_parameters(
            self._terms(),
            self.estimates["estimate"].to_numpy(),
            self.covariance.to_numpy(),
            network["directed"],
            [column for column, count in network["missing"].items() if count]
            * ("held_nodes" not in network),
            self._df,
        )

    def simulate(
        self,
        networks: int = 1,
        *,
        theta: Theta | None = None,
        constraints: str | None = None,
        from_wave: int | str | None = None,
        steps: int | None = None,
        seed: int | None = None,
        settings: Settings | None = None,
        client: Any = None,
        quiet: bool = False,
    ) -> Simulation:
        """Draw independent networks from the fitted model.

        The result has `statistics`, with a row for each network, and `edges`, a list of edge
        lists. `theta` changes parameters, as in ``{"Reciprocity": 0}``, or gives them all in order.
        ``constraints="~observed"`` draws only the unobserved pairs, and keeps the others.
        `settings` takes the sections ``simulate`` and ``cluster``. At the fit's own estimates,
        networks that run away or end far from the observed one raise `InputError`.

        A series is run forward, for `steps` waves after `from_wave`: by default one after the last.
        Each edge list then has a column `wave`, and `statistics` has a row for each wave of each.
        """
        from pipeline.workflows.simulate.job import simulate

        with api_errors():
            if others := set(merged(settings, {})) - {"cluster", "simulate"}:
                raise InputError(f"simulate takes no settings of [{min(others)}].")
            given = {"networks": networks, "seed": seed, "theta": as_theta(theta)}
            given |= {"from_wave": from_wave, "steps": steps}
            limits = with_formula_read(constraints or {}, has_two_modes=False)
            keys = merged(settings, {"simulate": given, "constraints": limits})
            if keys["simulate"].setdefault("format", "csv") != "csv":
                raise InputError("simulate.format is for the command, which writes files.")
            changes = as_changes(keys)
            self._require_unchanged()
            # If possible in the run folder, which a cluster's workers see.
            within = self._run.work if os.access(self._run.work, os.W_OK) else None
            with tempfile.TemporaryDirectory(dir=within) as scratch:
                out, messages = Path(scratch), api_messages(quiet)
                table = simulate(
                    self.folder,
                    out,
                    messages,
                    changes=changes,
                    client=client,
                    with_attributes=False,
                )
                if table.attrs["reason"]:
                    raise InputError(table.attrs["reason"])
                edges = self._read_networks(out / "networks", table.index.unique(0))
        statistics = pd.DataFrame(table.to_numpy(), columns=table.columns)
        if "wave" in table.index.names:  # numbered as the list of edges is
            statistics.index = table.rename(lambda number: number - 1, level="network").index
        return Simulation(statistics, edges)

    def gof(
        self,
        *,
        theta: Theta | None = None,
        hold_out: bool | None = None,
        settings: Settings | None = None,
        fresh: bool = False,
        client: Any = None,
        quiet: bool = False,
    ) -> pd.DataFrame:
        """Compare simulated networks with the observed one: the rows of ``gof.csv``.

        `theta` gives other parameters than the estimates, such as a paper's, by term or in order.
        `hold_out` fits a series again without its last wave, and predicts that.
        `settings` takes the sections ``gof`` and ``cluster``. `fresh` discards earlier simulations.
        """
        from pipeline.workflows.assess.driver import COLUMNS

        gof = self._gof(
            {"theta": as_theta(theta), "hold_out": hold_out}, settings, fresh, client, quiet
        )
        table = pd.DataFrame(gof["rows"], columns=COLUMNS)
        return table.astype(dict.fromkeys(COLUMNS[2:-2], float))

    def residuals(
        self, *, settings: Settings | None = None, client: Any = None, quiet: bool = False
    ) -> pd.DataFrame:
        """Each of several networks' statistics beside the simulated ones: ``gof_networks.csv``.

        This runs `gof`, or reads its simulations if they are there.
        """
        from pipeline.workflows.gof.by_network import COLUMNS, NUMBERS

        if "networks" not in self.details["network"]:
            raise InputError("Residuals are by network, and this fit is to one. Use gof().")
        if not (gof := self._gof({}, settings, False, client, quiet))["by_network"]:
            raise InputError(f"There are no residuals. {gof['conclusion']}")
        table = pd.DataFrame(gof["by_network"]["rows"], columns=COLUMNS).assign(basis=gof["basis"])
        return table.astype(dict.fromkeys(NUMBERS, float))

    def criteria(
        self, *, settings: Settings | None = None, client: Any = None, quiet: bool = False
    ) -> pd.Series:
        """The `log_likelihood` with its `mc_se`, `aic`, `bic`, `clic` and `held_out_auc`.

        They are worked out on the first call, and kept in the run folder. A fit that is not
        `converged` has only the last two. `compare` gives their differences between two fits.
        """
        messages = api_messages(quiet)
        found = self._criteria(settings, client, messages)
        for sentence in missing_criteria(found):
            messages.warn(sentence)
        figures = {key: found[key] for key in ("log_likelihood", "mc_se", "aic", "bic")}
        if found["relative"]:
            messages.say("Given the degrees, these are relative to the model with no terms.")
        figures["clic"] = (found["clic"] or {}).get("value")
        figures["held_out_auc"] = (found["held_out"] or {}).get("auc")
        return pd.Series(figures, dtype=float)

    def wald(self, terms: str | Iterable[str]) -> JointTest:
        """Test that some terms are all 0: `chi2`, `df` and `p`, from the estimates' covariance.

        Name each as the table of estimates does. ``"nodefactor.race"`` stands for all of that
        term's levels.
        """
        if self.verdict == "not_converged":
            raise InputError("The fit did not converge, so its terms cannot be tested.")
        with api_errors():
            test = joint_test(self.estimates, self.covariance, terms)
        self._warn_of_caveats()
        return test

    def predict(self, pairs: Any) -> pd.Series:
        """The probability of a tie in each (source, target) pair of ids, given all other ties.

        Of several networks, a pair is (network, source, target).
        It is NaN if either node lacks an attribute that the model needs.
        """
        from pipeline.workflows.probabilities import tie_probabilities

        with api_errors():
            store = self._prepared()
            index = as_index(pairs, ties := store.shared("ties", Ties))
            chances = tie_probabilities(store, theta_of(self.details), numbered(index, ties))
        return pd.Series(chances, index, name="probability")

    def marginal_effects(self) -> pd.DataFrame:
        """By term, the mean change in a tie's probability for each unit that the tie adds to it."""
        with api_errors():
            (effects, gradient, sampling), shown = self._effects()
        se = np.sqrt((gradient @ self.covariance.to_numpy() @ gradient.T).diagonal() + sampling)
        return wald_table(self.estimates.index[shown], effects[shown], se[shown], self._df[shown])

    def plot_estimates(self) -> "Figure":
        """The estimates and their 95% intervals, as a matplotlib figure."""
        from pipeline.interface.api import figures

        return figures.of_estimates(self.details)

    def plot_traces(self) -> "Mapping[str, Figure]":
        """The chains' traces, as matplotlib figures named "theta", "dz" and "observed_left"."""
        from pipeline.interface.api import figures

        with api_errors():
            self._require_unchanged()
            return figures.of_traces(self._run, self.details)

    def plot_gof(self) -> "Mapping[str, Figure]":
        """The latest outcome of `gof`, as matplotlib figures named by summary."""
        from pipeline.interface.api import figures

        with api_errors():
            self._require_unchanged()
            return figures.of_gof(self._run, self.details)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Copy the run to a new folder, for `load` and the commands to read."""
        copy = Path(folder).expanduser().resolve()
        with api_errors():
            self._require_unchanged()
            if copy.is_relative_to(self.folder):
                raise InputError(f"The run is already in {self.folder}; save it outside that.")
            if copy.exists() and (not copy.is_dir() or any(copy.iterdir())):
                raise InputError(f"{copy} is not a new or empty folder.")
            self._run.copy_to(copy)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return result_in_html(self.details)

    @property
    def _df(self) -> np.ndarray:
        return np.array([row.get("df", np.inf) for row in self.details["estimates"]])

    def _gof(
        self, keys: dict[str, Any], settings: Settings | None, fresh: bool, client: Any, quiet: bool
    ) -> dict[str, Any]:
        from pipeline.workflows.assess.driver import assess_fit

        with api_errors():
            changes = as_changes(merged(settings, {"gof": keys}))
            self._require_unchanged()
            messages = api_messages(quiet)
            gof = assess_fit(self.folder, messages, changes=changes, fresh=fresh, client=client)
        messages.say(" ".join([gof["conclusion"], *gof["notes"]]))
        return gof

    def _criteria(
        self, settings: Settings | None, client: Any, messages: Messages
    ) -> dict[str, Any]:
        from pipeline.workflows.criteria.driver import add_criteria, lacks_criteria

        if lacks_criteria(self.details):
            with api_errors():
                self._require_unchanged()
                changes = as_changes(merged(settings, {}))
                stored = add_criteria(self.folder, messages, changes, client)
            self.details = self.details | {"criteria": stored["criteria"]}
        return dict(self.details["criteria"])

    def _effects(self) -> "tuple[Effects, np.ndarray]":
        """Give the marginal effects, and the terms that have one."""
        from pipeline.workflows.probabilities import marginal_effects

        store = self._prepared()
        start = store.shared("start", Start)
        return marginal_effects(store, theta_of(self.details)), start.estimated & ~start.is_decay

    def _warn_of_caveats(self, opening: str = "") -> None:
        if caveats := [caveat.sentence for caveat in caveats_of(self.details)]:
            api_messages(quiet=True).warn(opening + " ".join(caveats))

    def _other_data(self, other: "Result") -> list[str]:
        return other_data(self._identity, other._identity)

    def _terms(self) -> list[ModelTerm]:
        """The fit's terms. Of statnet's own, only the kind is known."""
        network, terms = self.details["network"], []
        for row, canonical in zip(self.details["estimates"], self._canonical, strict=True):
            label, name = row["term"], canonical.partition("(")[0]
            if canonical.endswith("]"):  # it was built from its arguments, and has no counterpart
                term = ModelTerm(label, PRODUCT)
            elif name in STATNET_NAMES:
                term = ModelTerm(label, TERM_KINDS[name], number=1.0)
            else:
                kind = network_kind(network["directed"], network["first_mode"] > 0)
                (term,) = parse_terms(label, kind)
            fixed = float(row["estimate"]) if row["se"] is None else None
            terms.append(replace(term, label=label, fixed=fixed))
        return terms

    def _prepared(self) -> InFiles:
        self._require_unchanged()
        return InFiles(self._run.prepared, self._run.work)

    def _require_unchanged(self) -> None:
        if not self.folder.is_dir():
            raise StorageError(f"The run folder {self.folder} is gone. To keep a run, give out=.")
        if not np.array_equal(theta_of(self._run.read_result()), theta_of(self.details)):
            raise InputError(f"{self.folder} now holds another fit. Read that one with load().")

    def _read_networks(self, folder: Path, numbers: Iterable[int]) -> list[pd.DataFrame]:
        ties = load_record(self._run.prepared, "ties", Ties)
        names = {"network": ties.network_names, "source": ties.ids, "target": ties.ids}
        # The files keep an id such as =A1 from being a formula; here it is itself again.
        original = {
            column: dict(zip(written_ids(own).tolist(), own.tolist(), strict=True)).get
            for column, own in names.items()
            if own.dtype.kind == "U"
        }
        numeric = dict.fromkeys(names.keys() - original.keys(), ties.ids.dtype)
        return [
            pd.read_csv(
                folder / f"network_{number}.csv",
                dtype=numeric | {"wave": str},
                converters=original,
                na_filter=False,
            )
            for number in numbers
        ]


def load(folder: str | os.PathLike[str]) -> Result:
    """The result in a run folder, whether `fit` or the command made it."""
    return Result(folder)
