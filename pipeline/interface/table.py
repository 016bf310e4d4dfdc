"""A result, as `result.json` holds it, in words and a table."""

import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from rich.cells import cell_len

from pipeline.store.caveats import caveats_beyond_verdict, earns_stars
from pipeline.store.sample import by_term
from pipeline.words import counted, nodes_in, printable, ties_in
from pipeline.workflows.describe.names import amount, label_of

_WORST_NETWORKS = 10
_MEANINGS = {
    "converged": "Networks simulated at this estimate reproduce the observed statistics: "
    "it is the maximum likelihood estimate.",
    "tapered": "",
    "composite": "",
    "mple": "Report it as the maximum pseudo-likelihood estimate with sandwich standard errors, "
    "not as maximum likelihood: it best explains each tie given all the others.",
    "equilibrium": "Equilibrium Expectation has settled, but no chain was left free to check it.",
    "not_converged": "Do not publish these figures.",
}
_OF_A_REGRESSION = (
    "It is the maximum likelihood estimate. The model's pairs are independent, so it was found by "
    "regression, with no need to simulate."
)
_CHECKS = (
    "The columns after the stars check the simulation: t-ratio, Monte Carlo (MC) error and drift\n"
    "should be near 0, and R-hat near 1. The verdict takes them into account."
)


class Table(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


def meaning_of(result: Mapping[str, Any]) -> str:
    is_solved = (result["verdict"], result["route"]) == ("converged", "regression")
    return _OF_A_REGRESSION if is_solved else _MEANINGS[result["verdict"]]


def has_checks(result: Mapping[str, Any]) -> bool:
    """Whether chance played a part in the computing: by chains, or by a sample of the pairs."""
    return bool(result["chains"]) or any(row["mc_se"] for row in result["estimates"])


def stars(p: float | None) -> str:
    return "" if p is None else "*" * sum(p < level for level in (0.05, 0.01, 0.001))


def figure(value: float | str | None, error: float | None = None) -> str:
    """A number with the decimals that its standard error deserves, and three at least."""
    if value is None or isinstance(value, str):
        return value or ""
    decimals = max(3, 1 - math.floor(math.log10(error))) if error else 3
    return f"{value:.{decimals}f}" if decimals <= 7 and abs(value) < 1e7 else f"{value:.3e}"


def p_value(p: float | None) -> str:
    return "" if p is None else "< 0.001" if p < 0.001 else f"{p:.3f}"


def interval(row: Mapping[str, Any], prefix: str = "") -> str:
    return " to ".join(figure(row[prefix + end], row["se"]) for end in ("lower", "upper"))


def sample_table(result: Mapping[str, Any]) -> Table | None:
    """Tabulate a sample's clustered errors, and the tests of whether its effects vary."""
    errors, tests, rows = by_term(result, "errors"), by_term(result, "variation"), []
    for term in (term for term in result["terms"] if term in errors or term in tests):
        cells, test = ["", "", "", ""], tests.get(term, {})
        if row := errors.get(term):
            cells = [
                figure(row["se"], row["se"]),
                f"{row['df']:.1f}",
                interval(row),
                stars(row["p"]),
            ]
        rows.append([term, *cells, p_value(test.get("p")), p_value(test.get("adjusted_p"))])
    header = ["term", "clustered error", "df", "95% interval", "", "varies: p", "adjusted p"]
    return Table(header, rows) if rows else None


def sample_notes(result: Mapping[str, Any]) -> list[str]:
    sample, notes = result["sample"] or {}, []
    if sample.get("variation"):
        drawn = "samples" if result["folds"] == 1 else "draws of one fold, which has little power"
        notes.append(
            "Whether an effect varies between the networks is tested against "
            f"{sample['draws']:,} simulated {drawn}."
        )
    if sample.get("reason"):
        notes.append(f"There are no clustered errors. {sample['reason']}")
    return notes


def networks_table(each: Mapping[str, Any]) -> Table:
    """Tabulate the networks that fit worst, each with the statistic that is furthest off."""
    rows = [
        [
            one["network"],
            p_value(one["network_p"]),
            p_value(one["adjusted_p"]),
            one["fit"],
            label_of(one),
            amount(one["observed"]),
            amount(one["mean"]),
        ]
        for one in each["networks"][:_WORST_NETWORKS]
    ]
    header = ["p", "adjusted p", "fit", "furthest off", "observed", "mean"]
    return Table([f"{each['noun']}, worst first", *header], rows)


def criteria_facts(result: Mapping[str, Any], with_clic: bool = False) -> list[tuple[str, str]]:
    """Lists the fit's criteria, with any Monte Carlo errors. The CLIC stands in for an AIC."""
    criteria, facts = result["criteria"] or {}, []
    if criteria.get("log_likelihood") is not None:
        for title, key, scale in (
            ("Log-likelihood", "log_likelihood", 1),
            ("AIC", "aic", 2),
            ("BIC", "bic", 2),
        ):
            error = f" ± {max(scale * criteria['mc_se'], 0.01):.2f}" * (criteria["mc_se"] > 0)
            title += " (relative)" * bool(criteria["relative"])
            facts.append((title, f"{criteria[key]:.2f}{error}"))
    if (clic := criteria.get("clic")) and not clic["reason"] and (with_clic or not facts):
        error = f" ± {max(clic['mc_se'], 0.01):.2f}" * (clic["mc_se"] > 0)
        facts.append((f"CLIC over {clic['over']}", f"{clic['value']:.2f}{error}"))
    if criteria.get("held_out"):
        facts.append(("Held-out AUC", f"{criteria['held_out']['auc']:.4f}"))
    return facts


def missing_criteria(criteria: Mapping[str, Any]) -> list[str]:
    """Say why a fit has no log-likelihood, and why nothing stands in for that."""
    reasons = {"log-likelihood": criteria["reason"]}
    if criteria["reason"] and criteria["clic"]:
        reasons["CLIC"] = criteria["clic"]["reason"]
    return [f"There is no {name}. {reason}" for name, reason in reasons.items() if reason]


def format_result(result: Mapping[str, Any]) -> str:
    network, verdict = result["network"], result["verdict"]
    tie = "arc" if network["directed"] else "tie"
    has_targets = network.get("target_stats")
    ties = "target statistics" if has_targets else ties_in(network)
    used = [chain for chain in result["chains"] if chain["status"] == "used"]
    title = f"{nodes_in(network)}, {ties}; {_basis(result, len(used))}"
    of_noise = " The std. error includes the MC error." * has_checks(result)
    notes = [f"* p < 0.05, ** p < 0.01, *** p < 0.001.{of_noise}"]
    if used:
        notes.append(_CHECKS)
    if used and result["folds"] == 1 and not has_targets:
        left = [chain["observed_left"] for chain in used]
        shares = ", ".join(f"{share:.0%}" for share in left)
        shares = shares if len(left) <= 8 else f"{min(left):.0%} to {max(left):.0%}"
        notes.append(f"Observed {tie}s left in each chain's simulated network: {shares}.")
    notes += [
        f"{a} and {b} are hard to tell apart: their estimates correlate at {r:.3f}."
        for a, b, r in result["correlated"]
    ]
    notes += [*sample_notes(result), *caveats_beyond_verdict(result)]
    if facts := criteria_facts(result):
        notes.append("; ".join(map(" ".join, facts)) + ".")
    notes += missing_criteria(result["criteria"]) if result["criteria"] else []
    sentences = " ".join([f"Verdict: {verdict}.", meaning_of(result), *result["reasons"]])
    paragraph = textwrap.fill(
        printable(sentences).replace(".  ", ". "), 100, break_on_hyphens=False
    )
    tables = [_estimates(result)]
    if sample := sample_table(result):
        tables.append(columns(*sample, left=(0, 4)))
    return "\n\n".join([title, *tables, printable("\n".join(notes)), paragraph])


def _basis(result: Mapping[str, Any], n_chains: int) -> str:
    if result["route"] == "regression":
        return "independent pairs"
    if (folds := result["folds"]) is None:
        return "pseudo-likelihood"
    return counted(n_chains, "chain") if folds == 1 else f"{n_chains} of {folds:,} folds"


def _estimates(result: Mapping[str, Any]) -> str:
    header = ["term", "estimate", "std. error", "95% interval", "", "t-ratio", "MC error"]
    header += ["R-hat", "eff. size", "drift"]
    published = result["method"] == "paper"
    rows = []
    for row, check in zip(result["estimates"], result["diagnostics"], strict=True):
        se = row["se"]
        if se is None:
            rows.append([row["term"], figure(row["estimate"]), "(fixed)"] + [""] * (7 + published))
            continue

        def short(value: float | None, decimals: int) -> str:
            return f"{value:.{decimals}f}" if isinstance(value, float) else ""

        rows.append(
            [
                row["term"],
                figure(row["estimate"], se),
                figure(se, se),
                interval(row),
                stars(row["p"]) * earns_stars(result),
                short(row["t_ratio"], 2),
                figure(row["mc_se"], se / 10),
                short(check["r_hat"], 2),
                short(check["effective_size"], 0),
                figure(check["drift"], se),
                *[figure(row.get("se_published"), se)] * published,
            ]
        )
    header = header + ["published se"] * published if has_checks(result) else header[:5]
    return columns(header, [row[: len(header)] for row in rows], left=(0, 4))


def columns(
    header: Sequence[str], rows: Iterable[Sequence[str]], left: Sequence[int] = (0,)
) -> str:
    """A plain table that no terminal width cuts. Columns not in `left` are set to the right."""
    cells = [[printable(cell).replace("\n", " ") for cell in row] for row in [header, *rows]]
    widths = [max(cell_len(row[k]) for row in cells) for k in range(len(header))]

    def padded(k: int, cell: str) -> str:
        space = " " * (widths[k] - cell_len(cell))
        return cell + space if k in left else space + cell

    return "\n".join("  ".join(map(padded, range(len(row)), row)).rstrip() for row in cells)
