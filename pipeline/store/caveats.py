"""The one list of a result's caveats, which go wherever its figures go."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from pipeline.store.sample import by_term
from pipeline.words import listing, missing_values_note, unknown_past_note

Json = Mapping[str, Any]
_LEVEL, _FEW_DEGREES_OF_FREEDOM = 0.05, 10


class Caveat(NamedTuple):
    name: str  # as estimates.csv gives it
    mark: str  # in a table of fits
    sentence: str
    footnote: str = ""  # for that table, if the sentence does not suit it
    terms: Sequence[str] = ()  # those that it is about, if not all


# By the verdict, and by the kind of standard error.
OF_THE_METHOD = (
    Caveat(
        "tapered",
        "†",
        "The fit is tapered: it is not shown to be that of the plain model.",
        "Tapered: not shown to be the estimate of the plain model.",
    ),
    Caveat(
        "composite",
        "¶",
        "The fit is on folds of the pairs.",
        "Composite likelihood, on random folds of the pairs.",
    ),
    Caveat("mple", "‖", "Maximum pseudo-likelihood, with sandwich standard errors."),
    Caveat(
        "equilibrium",
        "°",
        "Only Equilibrium Expectation's own criteria were checked. They cannot see chains that are "
        "still close to the observed network.",
    ),
    Caveat(
        "not_converged",
        "‡",
        "The fit did not converge. Do not publish its figures.",
        "Not converged: these figures are not estimates.",
    ),
    Caveat(
        "upper_bound",
        "§",
        "The standard errors are upper bounds, so intervals and p-values are too wide.",
    ),
    Caveat(
        "pseudolikelihood",
        "?",
        "The standard errors are provisional: they ignore dependence between ties.",
    ),
    Caveat(
        "clustered",
        "◊",
        "The standard errors are clustered by network, and p-values are from Student's t.",
    ),
)
UNFINISHED = Caveat(
    "unfinished",
    "!",
    "The run was cut short, and the estimates may move by more than their errors when it goes on.",
)
TARGETS = Caveat(
    "target_stats",
    "&",
    "The fit is to given statistics. Its standard errors are those of one fully observed network "
    "of these nodes, and leave out any error in the targets.",
)


def caveats_of(result: Json) -> list[Caveat]:
    """List them for the contents of a result.json."""
    found = [one for one in OF_THE_METHOD if one.name in (result["verdict"], result["se_method"])]
    if not result["finished"]:
        found.append(UNFINISHED)
    if result["network"].get("target_stats"):
        found.append(TARGETS)
    if moving := result["moving_terms"]:
        sentence = f"The estimates of {listing(moving)} depend on the number of folds."
        sentence += _of_attempt(result)
        found.append(Caveat("moving", "^", sentence, terms=moving))
    if terms := result["by_arc_terms"]:
        sentence = (
            f"The estimates of {listing(terms)} depend on whether each arc is taken given its "
            'reverse, as by method = "mple", or both arcs of a pair at once, as on folds. They '
            "would not if the model were true."
        )
        found.append(Caveat("by_arc", "~", sentence, terms=terms))
    return [*found, *_of_sample(result), *caveats_of_data(result)]


def caveats_of_data(result: Json) -> list[Caveat]:
    """List those that a meta-analysis can have too."""
    found, network = [], result["network"]
    if (test := result["degree_test"]) and test["terms"]:
        p = "p < 0.001" if test["p"] < 0.001 else f"p = {test['p']:.3f}"
        sentence = (
            f"The nodes' degrees vary more than the model allows ({p}), so hubs can pass for "
            f"closure in {listing(test['terms'])}."
        )
        found.append(Caveat("hubs", "@", sentence, terms=test["terms"]))
    if note := missing_values_note(network):
        if network.get("held_nodes"):
            advice = "Compare AIC, BIC and AUC only between fits that hold the same nodes."
            found.append(Caveat("held_nodes", "#", note, f"{note} {advice}"))
        else:
            found.append(Caveat("missing_as_zero", "+", note))
    if note := unknown_past_note(network):
        found.append(Caveat("unknown_past", "=", note))
    return found


def _of_sample(result: Json) -> Iterator[Caveat]:
    tests, errors = by_term(result, "variation"), by_term(result, "errors")
    if terms := [term for term, test in tests.items() if test["adjusted_p"] <= _LEVEL]:
        sentence = f"The networks differ in {listing(terms)} by more than the model allows."
        if result["se_method"] != "clustered":
            sentence += " Its own standard errors may be too small"
            sentence += ": report the clustered ones." if errors else "."
        yield Caveat("varies", "≠", sentence, terms=terms)
    if terms := [term for term, row in errors.items() if row["df"] < _FEW_DEGREES_OF_FREEDOM]:
        sentence = (
            f"Few networks inform {listing(terms)}, so the clustered errors are rough. Their "
            "intervals and p-values allow for that; ±1.96 errors and joint tests do not."
        )
        yield Caveat("few_networks", "≈", sentence, terms=terms)


def _of_attempt(result: Json) -> str:
    """Give the moving terms' other estimates, if the whole network was tried and given up."""
    for fit in (one for one in result["by_folds"] if not one["settled"]):
        values = dict(zip(result["terms"], fit["estimates"], strict=True))
        shown = listing(f"{values[term]:.3g}" for term in result["moving_terms"])
        return f" On the whole network, where the chains did not settle, they were near {shown}."
    return ""


def needs_degrees(result: Json) -> bool:
    """Whether closure terms are marked, and the model can be fitted given the degrees."""
    return bool((test := result["degree_test"]) and test["terms"] and test["can_refit"])


def caveats_beyond_verdict(result: Json) -> list[str]:
    """Give their sentences, for a place that explains the verdict itself."""
    return [one.sentence for one in caveats_of(result) if one.name != result["verdict"]]


def earns_stars(result: Json) -> bool:
    return bool(result["finished"]) and result["verdict"] != "not_converged"
