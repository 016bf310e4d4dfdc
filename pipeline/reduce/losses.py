"""What to say of chains that diverged or were lost."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from pipeline.chains.runner import Divergence
from pipeline.reduce.draws import Fit
from pipeline.words import listing


def describe_divergence(divergence: Divergence, labels: Sequence[str]) -> str:
    leaders = listing(labels[t] for t in divergence.terms)
    return divergence.what + f", led by {leaders}" * bool(leaders)


def with_losses(
    fit: Fit, n_chains: int, diverged: Mapping[int, str], failed: Mapping[int, str]
) -> Fit:
    """Name the chains that were left out. When most diverged, the rest prove nothing."""
    if fit.n_folds != 1:  # it owes nothing to these chains
        first = [f"On the whole network a chain diverged: {why}." for why in diverged.values()][:1]
        return replace(fit, reasons=(*fit.reasons, *first))
    notes = [f"Chain {c + 1} diverged and was left out: {why}." for c, why in diverged.items()]
    notes += [
        f"Chain {c + 1} was left out, as its statistics stopped varying." for c in fit.stuck_chains
    ]
    notes += [
        f"Chain {c + 1} failed and was left out: {why}. Run the same command to retry it."
        for c, why in failed.items()
    ]
    if 2 * len(diverged) <= n_chains:
        return replace(fit, warnings=(*fit.warnings, *notes))
    return fit.judged("not_converged", *notes, f"{len(diverged)} of {n_chains} chains diverged.")
