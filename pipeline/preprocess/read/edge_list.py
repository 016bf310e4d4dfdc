"""A table with a row per tie."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.read.ids import compact, number_ids, refuse_rounded, whole_number
from pipeline.preprocess.read.records import EdgeTable
from pipeline.preprocess.read.table import Expected, Places, Table, fold
from pipeline.preprocess.read.values import (
    MISSING,
    SPREADSHEET_ERROR,
    TRUTH,
    examples,
    is_number,
    is_word,
    normalised,
    to_numbers,
)

_SUFFIX = r"[_.-]?(node)?[_.-]?(id|name)?"
_SOURCE = re.compile(rf"(source|from|sender|src|ego|citing|nominator|\.tail){_SUFFIX}")
_TARGET = re.compile(rf"(target|to|receiver|recipient|dst|tgt|alter|cited|nominee|\.head){_SUFFIX}")
_GAPS = MISSING | {"-", ".", "?"}
_WEIGHTS = ("weight", "weights", "value", "strength", "count", "freq", "tie", "w", "n")


def expected_header(settings: NetworkSettings) -> Expected:
    keys = (settings.source, settings.target, settings.weight)
    named = {fold(key) for key in keys if isinstance(key, str)}

    def score(names: list[str]) -> int:
        both_ends = any(map(_SOURCE.fullmatch, names)) and any(map(_TARGET.fullmatch, names))
        return 2 * both_ends + len(named.intersection(names))

    return Expected(score, settings.header)


def names_both_ends(table: Table, settings: NetworkSettings) -> bool:
    return settings.source is not None or expected_header(settings).score(table.names) > 1


def read_edge_list(table: Table, settings: NetworkSettings, valued: bool = False) -> EdgeTable:
    """With `valued`, a third column holds the weights whatever its name."""
    columns = _data_columns(table)
    weight: int | None
    if valued and len(columns) == 3 and not names_both_ends(table, settings):
        source, target, weight = columns
    else:
        source, target, weight = _choose_columns(table, settings)
    unread = [c for c in columns if c not in (source, target, weight)]
    if valued and weight is None and len(unread) == 1:
        weight = unread.pop()
    places = Places(table.name, table.unit)
    ends: tuple[list, list] = ([], [])
    weights = []
    if weight is None:
        blocks = (table.id_blocks or table.blocks)([source, target])
    else:
        blocks = table.blocks([source, target, weight])
    for block in blocks:
        places.blocks.append(block.lines)
        for gathered, cells in zip(ends, block.columns, strict=False):
            gathered.append(compact(cells))
        if weight is not None:
            what = f"{table.name}: {table.label(weight)}"
            weights.append(to_weights(block.columns[2], settings.decimal, what))
    ids, codes = number_ids(ends)
    edges = EdgeTable(
        places,
        ids,
        codes,
        np.concatenate([np.zeros(0), *weights]) if weight is not None else None,
        column_names=(table.names[source], table.names[target]) if table.header else (),
        notes=table.notes,
        warnings=table.warnings,
    )
    if table.header is None and settings.header is None and ids.dtype == object:
        edges = replace(edges, doubtful_header=_could_be_header(edges))
    _check_ids(edges)
    edges.notes.append(
        f"{table.name}: {len(edges.ends):,} rows, each a tie from {table.label(source)} to "
        f"{table.label(target)}."
    )
    if unread:
        edges.warnings.append(
            f"{table.name}: ignored {', '.join(map(table.label, unread[:8]))}, even where 0. To "
            "choose ties by a column, set network.weight and network.min_weight."
        )
    return edges


def _data_columns(table: Table) -> list[int]:
    """All but empty columns, and row labels where two others remain."""
    columns = [c for c in range(table.width) if not table.is_blank(c)]
    named = [c for c in columns if not table.is_unnamed(c)]
    return [c for c in columns if c >= named[0]] if len(named) > 1 else columns


def _choose_columns(table: Table, settings: NetworkSettings) -> tuple[int, int, int | None]:
    if table.width < 2:
        raise InputError(
            f"{table.name} has one column, but a tie needs two ids. If something other than a "
            "comma, semicolon, tab or space separates them, set network.delimiter."
        )
    source = _named_end(table, settings.source, "source", _SOURCE)
    target = _named_end(table, settings.target, "target", _TARGET)
    weight = None if settings.weight is None else table.find(settings.weight, "weight")
    free = [c for c in _data_columns(table) if c not in (source, target, weight)]
    if weight is None and table.header:
        named = (c for name in _WEIGHTS for c in free if table.names[c] == name)
        weight = next(named, None) if len(free) > (source is None) + (target is None) else None
        free = [c for c in free if c != weight]
    needed = (source is None) + (target is None)
    if len(free) < needed or (needed and len(free) > needed and not _ends_lead(table, free)):
        raise InputError(
            f"{table.name}: cannot tell which columns hold the two ends of a tie, among "
            f"{examples(table.header or table.head[0], 12)}. Set network.source and "
            "network.target to their names, or their positions from 1. If it is a matrix, "
            'set network.layout = "matrix".'
        )
    source = free.pop(0) if source is None else source
    target = free.pop(0) if target is None else target
    if source == target:
        raise InputError(f"network.source and network.target are both {table.label(source)}.")
    if weight is None and free and not table.header:
        cells = [row[free[0]] for row in table.head]
        if all(not is_word(c) or c.lower() in TRUTH or c.startswith("{") for c in cells):
            weight = free[0]
    return source, target, weight


def _named_end(table: Table, key: str | int | None, role: str, known: re.Pattern) -> int | None:
    if key is not None:
        return table.find(key, role)
    found = [c for c, name in enumerate(table.names) if known.fullmatch(name)]
    if len(found) > 1:
        raise InputError(
            f"{table.name}: {' and '.join(map(table.label, found))} could each be the {role} of "
            f"a tie. Set network.{role}."
        )
    return found[0] if found else None


def _ends_lead(table: Table, free: list[int]) -> bool:
    """Whether, of more columns than are needed, the first two are safely the ends."""
    if table.header:
        first, second, third = [*(table.names[c] for c in free), ""][:3]
        return _are_a_pair(first, second) and (len(third) != len(first) or third[:-1] != first[:-1])
    labels = [row[free[0]] for row in table.head]
    counts_rows = any(labels == [str(i) for i in range(n, n + len(labels))] for n in (0, 1))
    last = [row[free[2]] for row in table.head] if len(free) > 2 else []
    if counts_rows and len(set(last)) > 1 and all(cell.isdigit() for cell in last):
        return False
    # Words after a number and a word: "17 ann bob" has a label first.
    return not (last and all(map(is_number, labels)) and _share_words(table, free[1], free[2]))


def _share_words(table: Table, left: int, right: int) -> bool:
    shared = {row[left] for row in table.head} & {row[right] for row in table.head}
    return any(map(is_word, shared))


def _are_a_pair(left: str, right: str) -> bool:
    """As in node1 and node2, or i and j."""
    endings = (left[-1:], right[-1:])
    return left[:-1] == right[:-1] and "".join(endings) in ("12", "ab", "ij", "uv", "01")


def to_weights(cells: pa.Array, decimal: str | None, what: str) -> np.ndarray:
    """Numbers, with yes and no as 1 and 0. Other text gives NaN."""
    encoded = pc.dictionary_encode(cells)
    texts = pc.utf8_lower(encoded.dictionary)
    # networkx writes {} or {'weight': 2}.
    texts = pc.replace_substring_regex(texts, r"^\{.*'weight': *([^,}]+).*\}$", r"\1")
    truth = pc.take(
        pa.array(map(float, TRUTH.values())), pc.index_in(texts, pa.array(TRUTH.keys()))
    )
    numbers = pc.coalesce(truth, pa.array(to_numbers(texts, decimal, what)))
    return numbers.take(encoded.indices).to_numpy(zero_copy_only=False)


def _could_be_header(edges: EdgeTable) -> bool:
    """Among names, only a weight or a name that comes again shows that the first row is a tie."""
    first = edges.ends[0]
    if np.isin(edges.ends[1:], first).any():
        return False
    if any(map(is_word, edges.ids[first])):
        return edges.weights is None
    return edges.ids[first].tolist() == ["0", "1"]  # the header that pandas gives unnamed columns


def settle_header(edges: EdgeTable, known_ids: list[np.ndarray]) -> EdgeTable:
    """Decide whether a doubtful first row is a tie, by whether other files know its two names."""
    if not edges.doubtful_header:
        return edges
    first, rest = edges.ends[0], edges.ends[1:]
    names = edges.ids[first].tolist()
    if any({*map(normalised, names)} & {normalised(str(i)) for i in ids} for ids in known_ids):
        return edges
    others = np.delete(edges.ids, first)
    left, right = map(fold, names)
    stem = left[:-1]
    numbered = (
        stem
        and _are_a_pair(left, right)
        and not any(fold(name).startswith(stem) and name[-1].isdigit() for name in others)
    )
    if not (known_ids or numbered) or left == right or not len(rest) or edges.left_out is not None:
        raise InputError(
            f"{edges.places[0]}: {examples(names)} could be a header or a tie. "
            "Set network.header to true or false."
        )
    return replace(
        edges,
        places=edges.places.only(np.arange(len(edges.ends)) > 0),
        ids=others,
        ends=(rest - (rest > first[0]) - (rest > first[1])).astype(np.int32),
        weights=None if edges.weights is None else edges.weights[1:],
        column_names=(left, right),
        notes=[*edges.notes, f"{edges.places[0]} was taken as the header."],
    )


def _check_ids(edges: EdgeTable) -> None:
    if edges.ids.dtype != object:
        return
    refuse_rounded(edges.ids, edges.places.name)
    names = [i for i, text in enumerate(edges.ids) if whole_number(text) is None]
    # Among names, NA is a person. Among numbers it is a gap.
    gaps = [i for i in names if edges.ids[i].lower() in _GAPS]
    among_numbers = len(gaps) == len(names) < len(edges.ids)
    for gap in names:
        text = edges.ids[gap]
        if among_numbers or not text or SPREADSHEET_ERROR.fullmatch(text):
            raise InputError(
                f"{edges.place_of(gap)}: a tie lacks one of its two ids. List nodes without ties "
                "in the node table."
            )
    sides = [np.unique(edges.ends[:, side]) for side in (0, 1)] if 0 < len(names) < 20 else []
    for side in sides:
        odd = np.intersect1d(side, names)
        if 0 < len(odd) <= len(side) / 3:
            edges.warnings.append(
                f"{edges.place_of(odd[0])}: most ids are whole numbers, but "
                f"{examples(edges.ids[odd])} was read as a node too."
            )
            break
