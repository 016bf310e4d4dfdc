"""Small pieces of the sentences that users read."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

# A remedy that several verdicts offer.
FEWER_HUBS = "removing hubs with preprocess.max_degree"
_SLOW_GIVEN_DEGREES = 50_000  # ties


def listing(items: Iterable[object]) -> str:
    """The items as in a sentence: a, b and c."""
    *rest, last = [str(item) for item in items] or [""]
    return f"{', '.join(rest)} and {last}" if rest else last


def some_of(items: Sequence[object], most: int = 10) -> str:
    """A listing that ends, if it would be long, with the number of the others."""
    if len(items) <= most:
        return listing(items)
    return listing([*items[: most - 1], f"{len(items) - most + 1:,} others"])


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def cost_given_degrees(network: Mapping[str, Any]) -> str:
    """Give what follows the advice to refit result.json's `network`: nothing, if it is small."""
    return (network["edges"] > _SLOW_GIVEN_DEGREES) * (
        " That may take hours, and days with millions of ties. If you cannot wait, refit a part "
        "of the network, such as one region, or report the closure with its caveat."
    )


def nodes_in(network: Mapping[str, Any]) -> str:
    """Count the nodes of result.json's `network`. A person counts once in all the waves."""
    if "networks" not in network:
        return counted(network["nodes"], "node")
    several = counted(network["networks"], "wave" if network["series"] else "network")
    return f"{counted(network['people'], 'node')} in {several}"


def ties_in(network: Mapping[str, Any]) -> str:
    """Count the ties of result.json's `network`. Of a series, only the modelled waves' count."""
    ties = counted(network["edges"], "arc" if network["directed"] else "tie")
    if "past" not in network:
        return ties
    waves = network["networks"] - network["past"]["given"]
    return f"{ties} in the last {counted(waves, 'wave') if waves > 1 else 'wave'}"


def node_unit(network: Mapping[str, Any]) -> str:
    """What is counted where a person counts again in each wave."""
    return "person-wave" if network.get("series") else "node"


def missing_values_note(network: Mapping[str, Any]) -> str:
    """What became of the nodes that lack a value, from result.json's `network`; or nothing."""
    counts = {name: n for name, n in network["missing"].items() if n}
    node = node_unit(network)
    if held := network.get("held_nodes"):
        ties = counted(network["held_edges"], "arc" if network["directed"] else "tie")
        return (
            f"The ties of {counted(held, node)} with no value of {' or '.join(counts)} ({ties}) "
            "are held as observed, and the other pairs are modelled given them."
            + " That is approximate: what is missing of those nodes counts as 0 for other pairs."
            * (not network["held_exactly"])
        )
    lacking = listing(f"{name} ({counted(n, node)})" for name, n in counts.items())
    return f"Where a term needs a missing value of {lacking}, it counts 0." * bool(counts)


def unknown_past_note(network: Mapping[str, Any]) -> str:
    """What became of the pairs of a series whose past is not known; or nothing."""
    past = network.get("past", {})
    kinds = {
        "joiners_held": "the ties of {} in the wave of joining",
        "non_respondents": "the ties of {} in the wave after",
        "unobserved_pairs": "{} unobserved in the wave before",
    }
    nouns = ("joiner", "non-respondent", "pair")
    held = [
        words.format(counted(past[key], noun))
        for (key, words), noun in zip(kinds.items(), nouns, strict=True)
        if past.get(key)
    ]
    sentences = [
        f"Since their past is not known, {listing(held)} are held as observed, and the other pairs "
        "are modelled given them."
    ] * bool(held)
    if held and not past["exact"]:
        sentences.append(
            "That is approximate: for other pairs, an unobserved one counts as untied."
        )
    if dropped := past.get("joiners_dropped"):
        sentences.append(f"The wave of joining is left out for {counted(dropped, 'joiner')}.")
    return " ".join(sentences)


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def size(n_bytes: float) -> str:
    return f"{n_bytes / 1e9:.1f} GB" if n_bytes >= 1e9 else f"{n_bytes / 1e6:.0f} MB"


def rounded(number: float) -> str:
    """1234567 as "1.2M"."""
    for suffix, unit in (("G", 1e9), ("M", 1e6), ("k", 1e3)):
        if number >= unit:
            return f"{number / unit:.{1 if number < 10 * unit else 0}f}{suffix}"
    return f"{number:.0f}"


def printable(text: str) -> str:
    """Text from a user's file, with the characters that would drive a terminal spelt out."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)
