"""What a simulation showed, in words."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pipeline.words import counted, listing
from pipeline.workflows.describe.names import MODEL_STATISTIC, title_of
from pipeline.workflows.gof.compare import FEWEST_NETWORKS, grade
from pipeline.workflows.gof.mixing import arrival
from pipeline.workflows.gof.simulation import SimulatedChain, Simulation

Json = Mapping[str, Any]
_OFF_CENTRE = 0.5  # standard deviations, beyond the Monte Carlo error


def tests_of(rows: Sequence[Json], on_a_fold: bool) -> list[dict[str, Any]]:
    """List a test for each summary, and one for each model statistic that is marked."""
    tests = {}
    for row in rows:
        fit = grade(row["summary_p"], row["adjusted_p"])
        of_model = row["summary"] == MODEL_STATISTIC
        own = f"the statistic {row['bin']}" + " in this fold" * on_a_fold
        title = own if of_model else title_of(row["summary"])
        if not of_model or fit != "ok":
            tests[title] = {"p": row["summary_p"], "adjusted_p": row["adjusted_p"], "fit": fit}
    return [{"title": title} | test for title, test in tests.items()]


def conclusion(tests: Sequence[Json], tapered: bool, warned: bool) -> str:
    model = "tapered model" if tapered else "model"
    poor = [test["title"] for test in tests if test["fit"] == "poor"]
    doubtful = [test["title"] for test in tests if test["fit"] == "doubtful"]
    sentences = [f"No summary shows the {model} to fit poorly."]
    if poor:
        sentences = [f"The {model} fits poorly on {listing(poor)}."]
    sentences += [f"It is doubtful on {listing(doubtful)}, which may be chance."] * bool(doubtful)
    return " ".join(sentences + ["Read this with the simulation's warnings."] * warned)


def why_not_judged(simulation: Simulation) -> str:
    if all(chain.exploded for chain in simulation.from_observed):
        return "No fit can be shown: every chain from the observed network exploded."
    if not simulation.thinning.settled:
        return (
            "This is not a goodness of fit: the chains had not settled, so there are no p-values."
        )
    return (
        f"The fit cannot be judged on {counted(len(simulation.drawn()), 'network')}; p-values need "
        f"{FEWEST_NETWORKS}."
    )


def simulation_notes(simulation: Simulation, tapered: bool) -> list[str]:
    thinning, step, drawn = simulation.thinning, simulation.stage.interval, simulation.drawn()
    notes = [
        "The fit is tapered, so the networks come from the tapered model, which holds the model's "
        "statistics near the observed ones. They say nothing of the plain model."
    ] * tapered
    if drawn:
        left = share_left(simulation)
        chains = counted(len({chain for chain, _ in drawn}), "chain")
        notes.append(
            f"{counted(len(drawn), 'network')} came from {chains} started at the observed one, "
            f"{thinning.spacing * step:,} proposals apart after a burn-in of "
            f"{thinning.burn_in * step:,}. They hold {left:.0%} of the observed ties."
        )
    elif begun := begun_chains(simulation):
        left = np.mean([_left(chain)[-1] for chain in begun])
        notes.append(
            f"Shown are the latest networks of {counted(len(begun), 'chain')} started at the "
            f"observed one. They hold {left:.0%} of its ties, and may flatter the model."
        )
    if arrived := [chain for chain, state, _ in _arrivals(simulation) if state == "arrived"]:
        left = np.mean([np.array_split(_left(chain), 2)[1].mean() for chain in arrived])
        notes.append(
            f"{counted(len(arrived), 'chain')} started from an empty graph reached the same "
            f"statistics, and {left:.0%} of the observed ties by chance."
        )
    return notes


def share_left(simulation: Simulation) -> float | None:
    """The share of the observed ties that may change which the networks drawn still hold."""
    drawn = simulation.drawn()
    return float(np.mean([_left(chain)[at - 1] for chain, at in drawn])) if drawn else None


def fold_notes(prediction: Json, n_networks: int) -> list[str]:
    notes = [
        f"Each of {counted(n_networks, 'network')} keeps the observed ties, but for one of "
        f"{prediction['folds']:,} folds of the pairs, which the model draws again. So a poor fit "
        "counts against the model. A good one does not show that the model could produce the "
        "whole network, nor that it is stable when left to itself.",
        "The estimates match the model's own statistics over all the pairs together, and not in "
        "each fold, so here those are tested too.",
    ]
    if prediction["auc"] is not None:
        notes.append(
            f"Prediction: with the fold's {counted(prediction['ties'], 'tie')} hidden, the model "
            f"ranks a tie above a pair with none {prediction['auc']:.1%} of the time (the AUC; "
            "chance is 50%)."
        )
    if prediction["recovered"] is not None:
        notes.append(
            f"The networks that it draws hold {prediction['recovered']:.1%} of the hidden ties, "
            f"where ties placed at random would hit {100 * prediction['density']:.2g}%."
        )
    return notes


def simulation_warnings(simulation: Simulation, labels: Sequence[str], tapered: bool) -> list[str]:
    thinning, warnings = simulation.thinning, []
    if simulation.cut_short:
        stage = "during the burn-in"
        if thinning.spacing:
            stage = f"at {len(simulation.drawn())} of {simulation.asked} networks"
        warnings.append(f"gof.max_time cut the simulation short {stage}. The same command goes on.")
    proposals = f"{thinning.burn_in * simulation.stage.interval:,} proposals"
    if thinning.remembers:
        warnings.append(f"After {proposals} the chains had not forgotten the observed network.")
    if thinning.slow:
        warnings.append(
            f"After {proposals} the chains still wandered or disagreed in "
            f"{listing(labels[t] for t in thinning.slow)}. The model may have several regimes: "
            "quite different kinds of network, between which it seldom moves."
        )
    for start, chains in (
        ("the observed network", simulation.from_observed),
        ("an empty graph", simulation.from_empty),
    ):
        if exploded := sum(chain.exploded for chain in chains):
            warnings.append(
                f"The number of ties exploded in {exploded} of {len(chains)} chains started from "
                f"{start}, so the model is unstable at this estimate. No networks of theirs are "
                f"used. Try {simulation.remedy}."
            )
    return warnings + _empty_start_warnings(simulation, labels, tapered)


def off_centre_warnings(rows: Sequence[Json], result: Json, n_networks: int) -> list[str]:
    """Warn of the model's own statistics that are not right on average, as a fit promises."""
    bound = _OFF_CENTRE + 3 / np.sqrt(n_networks)
    off = [
        term["term"]
        for term, row in zip(result["estimates"], rows, strict=False)
        if term["se"] is not None and abs(row["mean"] - row["observed"]) > bound * row["sd"] + 1e-6
    ]
    return [
        f"The simulated networks are not centred on the observed {listing(off)}: the estimate is "
        "off, or the model is unstable there."
    ] * bool(off)


def begun_chains(simulation: Simulation) -> list[SimulatedChain]:
    return [c for c in simulation.from_observed if len(c.rows) and not c.has_diverged]


def _left(chain: SimulatedChain) -> np.ndarray:
    return chain.trace.extra("observed_left")[: chain.end]


def _arrivals(simulation: Simulation) -> list[tuple[SimulatedChain, str, list[int]]]:
    """Say where each chain from empty has arrived, once the other chains have settled."""
    others = [c.trace.dz[: c.end] for c in simulation.from_observed if not c.exploded]
    return [
        (chain, *arrival(chain.trace.dz[: chain.end], others))
        for chain in simulation.from_empty
        if not chain.exploded and simulation.thinning.settled and others
    ]


def _empty_start_warnings(
    simulation: Simulation, labels: Sequence[str], tapered: bool
) -> list[str]:
    meanings = {
        "elsewhere": "settled somewhere else: they differ from the other chains in {}. "
        + (
            "A taper can trap a chain far from the observed statistics, so this need not count "
            "against the fit, which is shown for the neighbourhood of the observed network."
            if tapered
            else "The model has more than one regime, or kind of network that it produces. The fit "
            "shown is that of the regime around the observed network."
        ),
        "moving": "had not reached those from the observed network in {}, and had not come to "
        "rest. More networks would give them longer.",
        "unknown": "did not run long enough to be compared.",
    }
    arrivals, warnings = _arrivals(simulation), []
    for state, meaning in meanings.items():
        if found := [terms for _, other, terms in arrivals if other == state]:
            terms = listing(labels[t] for t in sorted(set().union(*found)))
            warnings.append(
                f"{len(found)} of {len(simulation.from_empty)} chains started from an empty graph "
                + meaning.format(terms)
            )
    return warnings
