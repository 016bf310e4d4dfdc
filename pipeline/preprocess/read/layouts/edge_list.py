"""A table with a row per tie."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.read.headers import may_be_weight, named_ends, names_both_ends
from pipeline.preprocess.read.ids import as_ids, compact, number_ids, refuse_rounded
from pipeline.preprocess.read.meaning.direction import read_type_column, stated_kind
from pipeline.preprocess.read.meaning.networks import networks_in, set_apart
from pipeline.preprocess.read.meaning.other_columns import as_signs
from pipeline.preprocess.read.meaning.relations import MOST_KINDS
from pipeline.preprocess.read.meaning.weights import na_is_unobserved, tie_values
from pipeline.preprocess.read.records import EdgeTable, TieColumn
from pipeline.preprocess.read.table import Places, Table, fold
from pipeline.preprocess.read.values import TRUTH, examples, is_number, is_word, normalised

_WEIGHTS = ("weight", "weights", "value", "strength", "count", "freq", "tie", "w", "n")


def read_edge_list(table: Table, settings: NetworkSettings, valued: bool = False) -> EdgeTable:
    """Read a tie from each row. With `valued`, a third column is the weight whatever its name."""
    chosen_by = [c for c in range(table.width) if fold(table.title(c)) in map(fold, settings.where)]
    by = table.titled(settings.by)
    sorting = chosen_by if by is None else [*chosen_by, by]
    columns = [c for c in _data_columns(table) if c not in sorting]
    weight: int | None
    keyed = names_both_ends(table, settings) or settings.weight
    if valued and len(columns) == 3 and not keyed:
        source, target, weight = columns
    else:
        source, target, weight = _choose_columns(table, columns, settings)
    unread = [c for c in columns if c not in (source, target, weight)]
    if valued and weight is None and len(unread) == 1:
        weight = unread.pop()
    # Only a column with few values can sort the ties into kinds, or say which rows are ties.
    weighed = [] if weight is None else [weight]
    few = [c for c in (*unread, *weighed) if len({row[c] for row in table.head}) <= MOST_KINDS]
    numeric = [c for c in unread if not any(is_word(row[c]) for row in table.head)]
    counts = [c for c in numeric if weight is None and may_be_weight(fold(table.title(c)))]
    kinds: dict[int, list[pa.Array]] = {c: [] for c in (*sorting, *few, *counts)}
    many = set()
    wanted = list(dict.fromkeys([source, target, *weighed, *kinds]))
    places = Places(table.name, table.unit)
    ends: tuple[list, list] = ([], [])
    weights = []
    named = table.ids_are_labels([source, target])
    plain = len(wanted) == 2 and not kinds
    for chunk in (table.id_chunks if plain and table.id_chunks else table.chunks)(wanted):
        places.chunks.append(chunk.lines)
        cells = dict(zip(wanted, chunk.columns, strict=True))
        for gathered, column in zip(ends, (source, target), strict=True):
            texts = table.labelled(column, cells[column]) if named else cells[column]
            gathered.append(compact(texts))
        if weight is not None:
            weights.append(_weights(table, weight, cells[weight], settings))
        for column in list(kinds):
            kinds[column].append(encoded := cells[column].dictionary_encode())
            if len(encoded.dictionary) > MOST_KINDS and column not in sorting:
                many.add(column)
                if column in counts:
                    kinds[column][-1] = as_signs(encoded)
                else:
                    del kinds[column]
    ids, codes = number_ids(ends)
    refuse_rounded(ids, table.name)
    found = {c: _gathered(table, c, kinds[c], c == weight, c in many) for c in kinds}
    networks = None
    if by is not None and len(codes):
        named_by = found[by] if by in chosen_by else found.pop(by)
        of_rows = networks_in(
            named_by, places, table.level_orders.get(by), settings.where, settings
        )
        ids, codes, networks = set_apart(ids, codes, of_rows)
    kind, labels = stated_kind(table.preamble), table.value_labels.get(source, {})
    labels = labels | table.value_labels.get(target, {})
    edges = EdgeTable(
        places,
        ids,
        codes,
        np.concatenate([np.zeros(0), *weights]) if weight is not None else None,
        other_ids=as_ids(labels.get(str(i), i) for i in ids) if labels and not named else None,
        two_modes=kind == "bipartite",
        directed={"directed": True, "undirected": False}.get(kind or ""),
        tie_columns=tuple(found.values()),
        networks=networks,
        column_names=(table.names[source], table.names[target]) if table.header else (),
        unread=tuple(map(table.title, unread)),
        notes=table.notes,
        warnings=table.warnings,
    )
    if not len(codes):
        return replace(edges, tie_columns=())
    if table.header is None and settings.header is None and ids.dtype == object:
        edges = replace(edges, doubtful_header=_could_be_header(edges))
    edges.notes.append(
        f"{table.name}: {len(edges.ends):,} rows, each a tie from {table.label(source)} to "
        f"{table.label(target)}."
    )
    return read_type_column(edges)


def _weights(table: Table, column: int, cells: pa.Array, settings: NetworkSettings) -> np.ndarray:
    na = na_is_unobserved(settings)
    if na and table.typed:
        cells = pc.if_else(pc.equal(cells, ""), "NA", cells)
    return tie_values(cells, settings, f"{table.name}: {table.label(column)}", na)


def _gathered(
    table: Table, column: int, parts: list[pa.Array], is_weight: bool, many: bool
) -> TieColumn:
    whole = pa.chunked_array(parts, pa.dictionary(pa.int32(), pa.string())).combine_chunks()
    levels = whole.dictionary.to_pylist()
    levels = [level or "NA" for level in levels] if table.typed and is_weight else levels
    codes = whole.indices.to_numpy().astype(np.min_scalar_type(len(levels)))
    return TieColumn(
        table.title(column), codes, levels, table.value_labels.get(column, {}), is_weight, many
    )


def _data_columns(table: Table) -> list[int]:
    """All columns but the empty ones, and but the row labels if two others remain."""
    columns = [c for c in range(table.width) if not table.is_blank(c)]
    named = [c for c in columns if not table.is_unnamed(c)]
    return [c for c in columns if c >= named[0]] if len(named) > 1 else columns


def _choose_columns(
    table: Table, columns: list[int], settings: NetworkSettings
) -> tuple[int, int, int | None]:
    if table.width < 2:
        raise InputError(
            f"{table.name} has one column, but a tie needs two ids. If something other than a "
            "comma, semicolon, tab or space separates them, set network.delimiter."
        )
    sources, targets = named_ends(table.names)
    if settings.bipartite and len(columns) == 2 and not (sources and targets):
        sources = targets = []  # the stories of a newspaper have a source too
    source = _named_end(table, settings.source, "source", sources)
    target = _named_end(table, next(iter(settings.targets), None), "target", targets)
    weight = None if settings.weight is None else table.find(settings.weight, "weight")
    free = [c for c in columns if c not in (source, target, weight)]
    if weight is None and table.header:
        named = (c for name in _WEIGHTS for c in free if table.names[c] == name)
        weight = next(named, None) if len(free) > (source is None) + (target is None) else None
        free = [c for c in free if c != weight]
    needed = (source is None) + (target is None)
    if len(free) < needed or (needed and len(free) > needed and not ends_lead(table, free)):
        raise InputError(
            f"{table.name}: cannot tell which columns hold the two ends of a tie, among "
            f"{examples(table.header or table.head[0], 12)}. Set network.source and "
            "network.target to their names, or their positions from 1. For a survey, list the "
            'columns of nominations in network.target. For a matrix, set network.layout = "matrix".'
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


def _named_end(table: Table, key: str | int | None, role: str, found: list[int]) -> int | None:
    if key is not None:
        return table.find(key, role)
    if len(found) > 1:
        raise InputError(
            f"{table.name}: {' and '.join(map(table.label, found))} could each be the {role} of "
            f"a tie. Set network.{role}."
        )
    return found[0] if found else None


def ends_lead(table: Table, free: list[int]) -> bool:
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
    """Whether two names go together as node1 and node2 do, or i and j."""
    endings = (left[-1:], right[-1:])
    return left[:-1] == right[:-1] and "".join(endings) in ("12", "ab", "ij", "uv", "01")


def _could_be_header(edges: EdgeTable) -> bool:
    """Whether a first row of names lacks what marks a tie: a weight, or a name that recurs."""
    first = edges.ends[0]
    if np.isin(edges.ends[1:], first).any():
        return False
    if any(map(is_word, edges.ids[first])):
        return edges.weights is None
    return edges.ids[first].tolist() == ["0", "1"]  # the header that pandas gives unnamed columns


def settle_header(edges: EdgeTable, known_ids: list[np.ndarray]) -> EdgeTable:
    """Decide whether a doubtful first row is a tie, by whether other files know its two names."""
    if not edges.doubtful_header or not len(edges.ends):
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
    gone = np.isin(np.arange(len(edges.ids)), first)
    edges.notes.append(f"{edges.places[0]} was taken as the header.")
    return replace(edges.without(gone), left_out=None, column_names=(left, right))
