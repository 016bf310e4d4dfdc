"""The report's tables, as text."""

from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import Any

from pipeline.config.estimation import EstimationSettings
from pipeline.config.network import flattened
from pipeline.interface.report.fold_figures import by_falling_folds
from pipeline.interface.report.methods import kind_of
from pipeline.interface.table import Table, figure, interval, p_value, stars
from pipeline.store.caveats import earns_stars
from pipeline.words import duration, node_unit
from pipeline.workflows.describe.names import MODEL_STATISTIC, amount

Json = Mapping[str, Any]
Facts = list[tuple[str, str]]
_FILES_SHOWN = 12


def estimates_table(result: Json) -> Table:
    header = ["term", "estimate", "std. error", "95% interval", "p", "", "observed"]
    published = result["method"] == "paper"
    rows = []
    for row in result["estimates"]:
        se, cells = row["se"], ["(fixed)", "", "", ""]
        if se is not None:
            marks = stars(row["p"]) * earns_stars(result)
            cells = [figure(se, se), interval(row), p_value(row["p"]), marks]
        cells = [row["term"], figure(row["estimate"], se), *cells, amount(row["observed"])]
        rows.append(cells + [figure(row.get("se_published"), se)] * published)
    return Table(header + ["published se"] * published, rows)


def by_folds_table(result: Json) -> Table:
    fits = by_falling_folds(result["by_folds"])
    rows = [
        [
            term,
            *(figure(fit["estimates"][t], fit["comparison_se"][t]) for fit in fits),
            "yes" * (term in result["moving_terms"]),
        ]
        for t, term in enumerate(result["terms"])
        if result["estimates"][t]["se"] is not None
    ]
    return Table(["term", *map(_name_of_fit, fits), "moves"], rows)


def _name_of_fit(fit: Json) -> str:
    if not fit["settled"]:
        return "whole network, unsettled"
    return f"{fit['folds_used']} of {fit['folds']:,} folds" if fit["folds"] else "pairs"


def errors_table(result: Json) -> Table:
    titles = {"data": "the data", "pairs": "sample of pairs", "folds": "choice of folds"}
    parts = {titles.get(name, name): part for name, part in result["errors"].items() if any(part)}
    rows = [
        [row["term"], *(figure(one, row["se"]) for one in (row["se"], *own))]
        for row, *own in zip(result["estimates"], *parts.values(), strict=True)
        if row["se"] is not None
    ]
    return Table(["term", "std. error", *parts], rows)


def diagnostics_table(result: Json) -> Table:
    rows = [
        [
            row["term"],
            _decimals(row["t_ratio"], 2),
            figure(row["mc_se"], row["se"] / 10),
            _decimals(check["r_hat"], 2),
            _decimals(check["effective_size"], 0),
            figure(check["drift"], row["se"]),
        ]
        for row, check in zip(result["estimates"], result["diagnostics"], strict=True)
        if row["mc_se"] is not None and result["folds"]
    ]
    return Table(["term", "t-ratio", "MC error", "R-hat", "effective draws", "drift"], rows)


def chains_table(result: Json) -> Table:
    rows = [
        [
            str(chain["chain"]),
            chain["status"],
            f"{chain['proposals']:,}",
            f"{chain['accepted'] / chain['proposals']:.1%}" if chain["proposals"] else "",
            f"{chain['observed_left']:.0%}",
            duration(chain["sampling_seconds"]),
        ]
        for chain in result["chains"]
    ]
    return Table(["chain", "status", "proposals", "accepted", "observed ties left", "time"], rows)


def judgements_table(gof: Json) -> Table:
    rows = [
        [test["title"], p_value(test["p"]), p_value(test["adjusted_p"]), test["fit"]]
        for test in gof["tests"]
    ]
    return Table(["summary", "p", "adjusted p", "fit"], rows)


def numbers_table(labels: Sequence[str], rows: Sequence[Json]) -> Table:
    cells = [
        [
            label,
            amount(row["observed"]),
            amount(row["mean"]),
            f"{amount(row['lower'])} to {amount(row['upper'])}",
            p_value(row["p"]),
        ]
        for label, row in zip(labels, rows, strict=True)
    ]
    what = "model statistic" if rows[0]["summary"] == MODEL_STATISTIC else "summary"
    header = [what, "observed", "simulated mean", "envelope"] + ["p"] * (rows[0]["p"] is not None)
    return Table(header, [row[: len(header)] for row in cells])


def data_facts(result: Json, config: Json) -> Facts:
    network, files = result["network"], config.get("network", {})
    # Names only: the report is passed around, and the folders are the author's own business.
    names = [PurePath(path).name for path in flattened([files.get("edges"), files.get("nodes")])]
    more = [f"and {len(names) - _FILES_SHOWN:,} more"] * (len(names) > _FILES_SHOWN)
    facts = [("files", ", ".join(names[:_FILES_SHOWN] + more)), ("kind", kind_of(network))]
    node = node_unit(network)
    if "past" in network:
        waves = f"{network['networks']:,}, the first {network['past']['given']} taken as given"
        facts += [("waves", waves), ("nodes, in any wave", f"{network['people']:,}")]
    elif "networks" in network:
        facts.append(("networks in the sample", f"{network['networks']:,}"))
    facts.append((f"{node}s, as fitted", f"{network['nodes']:,}"))
    if first := network["first_mode"]:
        facts.append(("in the two modes", f"{first:,} and {network['nodes'] - first:,}"))
    facts += [
        (
            "ties at the start" if network.get("target_stats") else "ties, as fitted",
            f"{network['edges']:,}",
        ),
        ("loops dropped", f"{network['loops_dropped']:,}"),
        ("repeated ties dropped", f"{network['repeats_dropped']:,}"),
    ]
    if limit := config.get("preprocess", {}).get("max_degree"):
        facts += [
            (f"hubs removed, of degree above {limit:,}", f"{network['hubs_removed']:,}"),
            ("ties removed with them", f"{network['hub_edges_removed']:,}"),
        ]
    facts += [
        (title, f"{network[key]:,}")
        for title, key in (
            ("non-respondents", "non_respondents"),
            ("other unobserved pairs", "unobserved_pairs"),
            (f"{node}s held for a missing attribute", "held_nodes"),
            ("ties held with them", "held_edges"),
        )
        if network.get(key)
    ]
    facts += [(f"{node}s that lack “{name}”", f"{n:,}") for name, n in network["missing"].items()]
    return [fact for fact in facts if fact[1]]


def settings_facts(result: Json, settings: EstimationSettings) -> Facts:
    keys = settings.model_dump(
        exclude={"paper", "criteria", "clustered", "closed_form"}, exclude_none=True
    )
    if result["route"] == "regression":  # the others are of chains
        keys = {key: keys[key] for key in ("method", "seed", "tolerance") if key in keys}
        return [(f"estimation.{key}", str(value)) for key, value in keys.items()]
    keys |= {} if settings.closed_form else {"closed_form": "false"}
    keys |= {"route": result["route"], "chains": len(result["chains"])}
    if result["folds"] != 1:
        del keys["route"], keys["chains"]
    if settings.method == "mple":
        del keys["max_t_ratio"]
    elif result["folds"] != 1:
        keys |= {"folds": result["folds"], "folds_used": len(result["chains"])}
    if settings.max_time:
        keys["max_time"] = duration(settings.max_time)
    if settings.method == "paper":
        del keys["max_t_ratio"]  # the published method has its own
        keys |= {f"paper.{key}": value for key, value in settings.paper.model_dump().items()}
    return [(f"estimation.{key}", str(value)) for key, value in keys.items()]


def _decimals(value: float | str | None, decimals: int) -> str:
    return f"{value:.{decimals}f}" if isinstance(value, float) else value or ""
