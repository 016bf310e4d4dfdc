"""Node ids: gathering them from a column, and matching them between files."""

import re
from collections.abc import Iterable, Sequence
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pipeline.errors import InputError
from pipeline.preprocess.network import in_slices
from pipeline.preprocess.read.doubts import lookalike_key
from pipeline.preprocess.read.values import as_texts, normalised

MAX_NODES = (1 << 29) - 1  # the kernels keep two bits beside a node number
_JOIN_BYTES_PER_NODE = 100

# Three zeros after the point may be thousands. R writes 100000 as 1e+05.
_WHOLE = re.compile(r"[+-]?\d+(?:[.,](?!000$)0+)?|-?\d(?:\.\d+)?[eE]\+\d\d?", re.ASCII)


def compact(cells: pa.Array) -> np.ndarray | pa.Array:
    """A chunk of ids as integers if each is exactly how its integer is written, else as it is."""
    if not len(cells):
        return np.zeros(0, np.int32)
    if pa.types.is_integer(cells.type):
        return cells.to_numpy()
    for width in (pa.int32(), pa.int64()):
        try:
            cells[:32].cast(width)  # failing on a whole chunk is slow
            numbers = cells.cast(width).to_numpy()
            break
        except pa.ArrowInvalid:
            continue
    else:
        return cells
    if numbers.min() < 0:
        return numbers if pa.array(numbers).cast(pa.string()).equals(cells) else cells
    # Arrow also reads 007 and 0x7. Counting the digits is the quickest way to see those.
    offsets = np.frombuffer(cells.buffers()[1], np.int32)[cells.offset :]
    text = np.frombuffer(cells.buffers()[2], np.uint8)[offsets[0] : offsets[len(cells)]]
    powers = (10**power for power in range(1, len(str(numbers.max()))))
    digits = len(numbers) + sum(np.count_nonzero(numbers >= power) for power in powers)
    return numbers if digits == len(text) and text.max() <= ord("9") else cells


def number_ids(columns: Sequence[list]) -> tuple[np.ndarray, np.ndarray]:
    """The distinct ids in columns of compacted chunks, and a (rows, columns) index into them.

    The ids are int64 or str objects. The lists are emptied on the way, to save memory.
    """
    rows = sum(map(len, columns[0]))
    chunks = [chunk for column in columns for chunk in column if len(chunk)]
    codes = np.empty((rows, len(columns)), np.int32)
    if not chunks:
        return np.zeros(0, np.int64), codes
    if any(isinstance(chunk, pa.Array) for chunk in chunks):
        texts = pa.chunked_array([pa.array(chunk).cast(pa.large_string()) for chunk in chunks])
        return _by_hashing(texts, codes)
    top = max(int(chunk.max()) for chunk in chunks)
    if min(chunk.min() for chunk in chunks) < 0 or top > min(4 * rows + 1000, MAX_NODES):
        return _by_hashing(pa.chunked_array([chunk.astype(np.int64) for chunk in chunks]), codes)
    del chunks
    present = np.zeros(top + 1, bool)
    start = 0
    while columns[0]:
        for index, column in enumerate(columns):
            chunk = column.pop(0)
            present[chunk.astype(np.intp)] = True
            codes[start : start + len(chunk), index] = chunk
        start += len(chunk)
        if len(columns[0]) % 32 == 0:
            pa.default_memory_pool().release_unused()
    ids = np.flatnonzero(present)
    if ids[-1] - ids[0] == len(ids) - 1:
        codes -= np.int32(ids[0])
    else:
        position = (np.cumsum(present) - 1).astype(np.int32)
        for part in in_slices(rows):
            codes[part] = position.take(codes[part])
    return ids, codes


def _by_hashing(cells: pa.ChunkedArray, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    encoded = pc.dictionary_encode(cells)
    indices = np.concatenate([chunk.indices.to_numpy() for chunk in encoded.chunks])
    codes.T[:] = indices.reshape(-1, len(codes))
    return encoded.chunks[-1].dictionary.to_numpy(zero_copy_only=False), codes


def whole_number(text: str) -> str | None:
    """The digits of an id such as 7, 7.0 or 1e+05, with any zeros in front; None for a name."""
    if not _WHOLE.fullmatch(text):
        return None
    if "e" not in text.lower():
        return re.split("[.,]", text)[0]
    value = Decimal(text)
    return str(int(value)) if value == int(value) else None


def refuse_rounded(ids: np.ndarray, name: str) -> None:
    """Refuse long ids that a spreadsheet or a float has shortened, which merges nodes."""
    for text in ids if ids.dtype == object else ():
        if "+" in text and _WHOLE.fullmatch(text) and "e" in text.lower():
            value = Decimal(text)
            shortened = "E" in text and value >= 10**11 and int(value.as_tuple().exponent) > 0
            if shortened or abs(value) >= 2**53:
                raise InputError(
                    f"{name}: the id {text} has been rounded, so nodes may have merged. Export "
                    "the ids again, as text."
                )


def unify(lists: Sequence[np.ndarray], merge: bool) -> tuple[np.ndarray, list[np.ndarray]]:
    """All ids in several files, in order, and the position of each file's ids among them.

    Ids that are all whole numbers match and sort as numbers. Otherwise they are text. With
    `merge`, ids that look alike are one, spelt as in the last list that has it.
    """
    if all(ids.dtype != object for ids in lists):
        distinct, table = number_ids([list(lists)])
        order = np.argsort(distinct, kind="stable")
        everyone, codes = distinct[order], table[:, 0]
    else:
        texts = [[normalised(str(i)) for i in ids.tolist()] for ids in lists]
        numeric = all(whole_number(text) for ids in texts for text in ids)
        if numeric:
            texts = _match_padding([[whole_number(t) or t for t in ids] for ids in texts])
        flat = [text for ids in texts for text in ids]
        if merge:
            spellings = {lookalike_key(text): text for ids in texts for text in sorted(ids)[::-1]}
            flat = [spellings[lookalike_key(text)] for text in flat]
        codes, distinct = pd.factorize(np.array(flat, object))
        everyone, order = _in_order(distinct, numeric)
    codes = np.argsort(order, kind="stable")[codes]
    return everyone, np.split(codes, np.cumsum([len(ids) for ids in lists[:-1]]))


def _match_padding(lists: list[list[str]]) -> list[list[str]]:
    """Drop zeros in front if one file has lost them, unless they tell ids apart within a file."""
    bare = [[_unpadded(text) for text in ids] for ids in lists]
    if any(len(set(a)) != len(set(b)) for a, b in zip(lists, bare, strict=True)):
        return lists
    return bare if len(set().union(*bare)) < len(set().union(*lists)) else lists


def _unpadded(digits: str) -> str:
    return ("-" if digits[0] == "-" else "") + (digits.lstrip("+-0") or "0")


def _in_order(ids: np.ndarray, numeric: bool) -> tuple[np.ndarray, np.ndarray]:
    texts = ids.tolist()
    if numeric and isinstance(numbers := compact(pa.array(texts, pa.string())), np.ndarray):
        order = np.argsort(numbers)
        return numbers[order].astype(np.int64), order
    if numeric:
        order = np.array(sorted(range(len(texts)), key=lambda i: (Decimal(texts[i]), texts[i])))
    else:
        order = pc.sort_indices(pa.array(texts, pa.large_string())).to_numpy()
    return ids[order], order


def as_ids(values: Iterable[object]) -> np.ndarray:
    """Labels as int64 if each is an integer, else as str objects."""
    ids = compact(as_texts(list(values)))
    if isinstance(ids, np.ndarray):
        return ids.astype(np.int64)
    return ids.to_numpy(zero_copy_only=False)


def check_declared_size(nodes: int, name: object) -> None:
    """A few bytes can declare more nodes than fit in memory, so refuse before allocating."""
    import psutil

    limit = min(MAX_NODES, psutil.virtual_memory().total // _JOIN_BYTES_PER_NODE)
    if nodes > limit:
        raise InputError(f"{name} declares {nodes:,} nodes; the limit here is {limit:,}.")
