"""The columns of a list of ties that no key names. Ignoring one must not change the network."""

import json

import numpy as np
import pyarrow as pa

from pipeline.config.network import NetworkSettings
from pipeline.preprocess.network import distinct_keys
from pipeline.preprocess.read.doubts import refuse_unless, toml_key
from pipeline.preprocess.read.headers import (
    may_be_weight,
    names_a_kind,
    names_a_wave,
    only_describes,
)
from pipeline.preprocess.read.meaning.relations import MOST_KINDS
from pipeline.preprocess.read.records import EdgeTable, TieColumn
from pipeline.preprocess.read.table import fold
from pipeline.preprocess.read.values import (
    MISSING,
    as_number,
    examples,
    is_number,
    is_word,
    plain_numbers,
)

_MOST_WAVES = 10  # under a name that does not say what they are


def as_signs(encoded: pa.DictionaryArray) -> pa.DictionaryArray:
    """Reduce a column of many numbers to 2, 0, -1 and NA, which is enough to question it."""
    numbers = plain_numbers(encoded.dictionary)
    is_na = np.isin(encoded.dictionary.to_numpy(zero_copy_only=False), ["NA", "NaN", "nan"])
    codes = np.select([numbers == 0, numbers < 0, is_na], [1, 2, 3]).astype(np.int32)
    return pa.DictionaryArray.from_arrays(codes[encoded.indices.to_numpy()], ["2", "0", "-1", "NA"])


def question_columns(edges: EdgeTable, settings: NetworkSettings) -> None:
    """Refuse rows of several kinds or waves, and rows whose count says that they are no tie."""
    name = edges.places.name
    for column in edges.tie_columns:
        levels = [column.value_labels.get(level, level) for level in column.present()]
        if _sorts_ties(column, levels, edges):
            first = max(levels, key=bool)
            value = first if first.isdecimal() and first[0] != "0" else json.dumps(first)
            refuse_unless(
                "merged",
                settings,
                f"{name} holds ties of more than one {column.name!r} ({examples(levels, 8)}). To "
                f"fit one, set network.where = {{ {toml_key(column.name)} = {value} }}. To fit "
                "them all as waves or as a sample, name the column in network.by.",
                "If all the rows make one network",
            )
        elif edges.weights is None and (row := _first_untied(column, edges)) is not None:
            cell = column.levels[column.codes[row]]
            shown = "a negative number" if cell.startswith("-") else cell
            key = column.name if column.name.isdecimal() else json.dumps(column.name)
            least = 1e-9 if column.signs_only or any("." in level for level in levels) else 1
            refuse_unless(
                "every_row",
                settings,
                f"{edges.places[row]}: is a row with {shown} in column {column.name!r} a tie? If "
                f"not, set network.weight = {key} and network.min_weight = {least}.",
                "If it is",
            )
    if edges.unread:
        shown = ", ".join(
            f"column {c if c.isdecimal() else examples([c])}" for c in edges.unread[:8]
        )
        edges.warnings.append(
            f"{name}: ignored {shown}. To keep only the stronger ties, set network.weight and "
            "network.min_weight."
        )


def _sorts_ties(column: TieColumn, levels: list[str], edges: EdgeTable) -> bool:
    name, rows = fold(column.name), len(column.codes)
    if column.signs_only or not 1 < len(levels) <= MOST_KINDS or only_describes(name):
        return False
    named = not column.is_weight and (names_a_kind(name) or names_a_wave(name))
    if named or {"+", "-"} <= set(levels):
        return True
    if 2 * len(levels) > rows:
        return False
    filled = [level for level in levels if level.lower() not in MISSING]
    if len(filled) > 1 and all(level[0].isalpha() for level in filled):
        # Remarks are few, and kinds are not.
        worded = np.array(list(map(is_word, column.levels)))[column.codes]
        coded = column.is_weight and edges.weights is not None and np.isfinite(edges.weights).any()
        return bool(2 * worded.sum() > rows and not coded)
    if len(levels) > _MOST_WAVES or (column.is_weight and not column.name.isdecimal()):
        return False
    # Whatever the column is called, pairs that come again under another value show waves.
    codes = np.flatnonzero(np.bincount(column.codes))
    by_level = sum(len(distinct_keys(edges.ends[column.codes == code])) for code in codes)
    return by_level - len(distinct_keys(edges.ends)) > max(1, rows // 100)


def _first_untied(column: TieColumn, edges: EdgeTable) -> int | None:
    """The first row in which a column of numbers has 0 or less, or a lone such column has NA."""
    present = column.present()
    if not may_be_weight(fold(column.name)) or any(map(is_word, present)):
        return None
    numbers = [as_number(level) for level in column.levels]
    lone = edges.unread == (column.name,)
    untied = [
        bool(lone and level) if number is None else number <= 0
        for level, number in zip(column.levels, numbers, strict=True)
    ]
    rows = np.flatnonzero(np.array(untied)[column.codes] & (edges.ends[:, 0] != edges.ends[:, 1]))
    if not len(rows) or not any(is_number(v) and (as_number(v) or 0) > 0 for v in present):
        return None
    counts_rows = rows.tolist() == [0] and (column.signs_only or len(present) == len(column.codes))
    # A graph lists only its ties, so there a column of 0 and 1 is a flag.
    is_flag = edges.declared and set(present) <= {"0", "1", ""}
    return None if counts_rows or is_flag else int(rows[0])
