"""What the value of a pair says: a tie, no tie, or that the pair was not observed."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.read.doubts import refuse_unless
from pipeline.preprocess.read.records import UNOBSERVED, EdgeTable
from pipeline.preprocess.read.values import (
    MISSING,
    TRUTH,
    is_among,
    numbers_among,
    to_numbers,
)
from pipeline.words import counted, listing

CODE_ADVICE = (
    "List a code for a pair that was not observed in network.unobserved_codes, and a code for no "
    "tie in network.no_tie_codes."
)
_NOT_AVAILABLE = sorted(MISSING - {""})


def to_weights(cells: pa.Array, decimal: str | None, what: str) -> np.ndarray:
    """Numbers, with yes and no as 1 and 0. Other text gives NaN."""
    encoded = pc.dictionary_encode(cells)
    texts = pc.utf8_lower(encoded.dictionary)
    # networkx writes {} or {'weight': 2}.
    texts = pc.replace_substring_regex(texts, r"^\{.*'weight': *([^,}]+).*\}$", r"\1")
    texts = pc.replace_substring_regex(texts, r"^\{.*\}$", "1")
    truth = pa.array(map(float, TRUTH.values())).take(pc.index_in(texts, pa.array(TRUTH.keys())))
    numbers = pc.coalesce(truth, pa.array(to_numbers(texts, decimal, what)))
    return numbers.take(encoded.indices).to_numpy(zero_copy_only=False)


def tie_values(cells: pa.Array, settings: NetworkSettings, what: str, na: bool) -> np.ndarray:
    """Weights, in which the user's codes count, and with `na` so does NA, as UNOBSERVED."""
    values = np.array(to_weights(cells, settings.decimal, what))
    if len(words := np.flatnonzero(np.isnan(values))):
        texts = cells.take(words)
        unobserved = [*settings.unobserved_codes, *(_NOT_AVAILABLE if na else ())]
        values[words[is_among(texts, unobserved)]] = UNOBSERVED
        values[words[is_among(texts, settings.no_tie_codes)]] = 0
    return values


def na_is_unobserved(settings: NetworkSettings) -> bool:
    """Whether a row of a list of ties that has NA for its weight is not known to be a tie."""
    return settings.min_weight is not None or "every_row" not in settings.accept


def survey_codes(values: np.ndarray) -> list[float]:
    """The values that stand apart from a scale, as 9 does from 0 and 1, or 99 from 0 to 5."""
    distinct = np.unique(values[np.isfinite(values) & (values != UNOBSERVED)])
    odd = distinct[(distinct != 0) & (distinct != 1)]
    if len(odd) <= 3 and (odd % 1 == 0).all() and ((odd < 0) | (odd > 6)).all():
        return odd.tolist() if 1 in distinct else []
    nines = np.isin(np.abs(distinct), (99, 999, 9999))
    return distinct[nines].tolist() if np.abs(distinct[~nines]).max(initial=0) <= 10 else []


def apply_weights(edges: EdgeTable, settings: NetworkSettings, may_be_empty: bool) -> EdgeTable:
    """Keep the rows that count as ties. Nodes stay even if all their rows go."""
    least, name = settings.min_weight, edges.places.name
    if edges.weights is None:
        if least is not None:
            raise InputError(
                f"network.min_weight is set, but {name} has no weights. If a column holds them, "
                "name it in network.weight."
            )
        return edges
    if least is None and not edges.of_all_pairs and (edges.weights == UNOBSERVED).all():
        return replace(edges, weights=None)  # the column was never filled in
    edges = _apply_codes(edges, edges.weights, settings)
    weights = edges.weights
    assert weights is not None
    if edges.of_all_pairs:
        _question_codes(edges, weights, settings)
    unknown = np.isnan(weights)
    if least is None:
        if (weights <= 0).any():
            row = int(np.argmax(weights <= 0))
            above = weights[weights > 0].min(initial=np.inf)
            raise InputError(
                f"{edges.places[row]}: is a weight of {weights[row]:g} a tie? Set "
                "network.min_weight to the least weight that counts as a tie: "
                f"{above if above < 1 else 1:g} leaves such rows out, and "
                f"{np.nanmin(weights):g} keeps them."
            )
        if unknown.any() and not unknown.all():
            problem = f"{edges.places[int(unknown.argmax())]}: the weight is not a number."
            advice = f'{CODE_ADVICE} For an empty cell, that is network.unobserved_codes = [""].'
            refuse_unless("every_row", settings, f"{problem} {advice}", "If such a row is a tie")
        if (weights != 1).any() and (settings.weight is not None or not unknown.all()):
            edges.warnings.append(
                f"{name}: the weights were ignored, so weak ties count too. To keep only the "
                "stronger ties, set network.min_weight."
            )
        return replace(edges, weights=None)
    if unknown.any():
        raise InputError(
            f"{edges.places[int(unknown.argmax())]}: the weight is not a number. {CODE_ADVICE}"
        )
    kept = weights >= least
    if not (kept.any() or may_be_empty):
        raise InputError(f"No weight in {name} reaches network.min_weight = {least:g}.")
    edges.notes.append(f"{name}: left out {(~kept).sum():,} rows with a weight below {least:g}.")
    return replace(edges.only(kept), weights=None)


def _apply_codes(edges: EdgeTable, weights: np.ndarray, settings: NetworkSettings) -> EdgeTable:
    """Set aside the rows whose weight is one of the user's codes, or NA."""
    unobserved = np.isin(weights, [UNOBSERVED, *numbers_among(settings.unobserved_codes)])
    no_tie = np.isin(weights, numbers_among(settings.no_tie_codes))
    if any(isinstance(code, str) for code in settings.no_tie_codes):
        no_tie |= weights == 0  # as `tie_values` gives them
    forbidden = np.isin(weights, numbers_among(settings.forbidden_codes))
    if not (coded := unobserved | no_tie | forbidden).any():
        return edges

    def pairs_in(rows: np.ndarray) -> np.ndarray:
        pairs = edges.ends[rows]
        if edges.both_ways is not None:
            pairs = np.concatenate([pairs, edges.ends[rows & edges.both_ways, ::-1]])
        # A diagonal is marked because nobody was asked, not because its loops are unknown.
        return pairs if settings.bipartite else pairs[pairs[:, 0] != pairs[:, 1]]

    return replace(
        edges.only(~coded), unobserved=pairs_in(unobserved), forbidden=pairs_in(forbidden)
    )


def _question_codes(edges: EdgeTable, weights: np.ndarray, settings: NetworkSettings) -> None:
    between = edges.ends[:, 0] != edges.ends[:, 1]
    values = weights[between]
    if not (codes := survey_codes(values) or _codes_of_rows(edges.ends[between, 0], values, edges)):
        return
    if codes == [-1] and settings.min_weight is not None:  # the enemies of a signed network
        return
    found = listing(f"{code:g} ({counted(np.sum(weights == code), 'time')})" for code in codes)
    first = edges.places[int(np.argmax(np.isin(weights, codes) & between))]
    lines = {
        "a pair that was not observed": "unobserved_codes",
        "one that cannot be tied, as RSiena's 10 does": "forbidden_codes",
        "no tie": "no_tie_codes",
    }
    advice = (
        f"If {codes[0]:g} marks {what}, set network.{key} = [{codes[0]:g}]."
        for what, key in lines.items()
    )
    problem = f"{first}: the values include {found}, which could be a survey's code."
    refuse_unless("codes", settings, " ".join([problem, *advice]), "If they are weights")


def _codes_of_rows(senders: np.ndarray, values: np.ndarray, edges: EdgeTable) -> list[float]:
    """The values above a short scale that fill a row, as RSiena's 10 does for an absent actor."""
    others = len(edges.ids) - (edges.n_first_mode or 1)
    codes = [code for code in (8, 9, 10, 11) if code in values]
    if values[~np.isin(values, codes)].max(initial=0) > 6:
        return []
    # The rows and columns of other absent actors may hold another code.
    filled = np.bincount(senders[np.isin(values, codes)]).max(initial=0)
    return [float(code) for code in codes] if filled >= max(3, others / 2) else []
