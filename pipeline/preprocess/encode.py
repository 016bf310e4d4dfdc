"""Attributes as the numbers that the terms read."""

import json
import re
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np
import pandas as pd
import pyarrow as pa

from pipeline.config.arithmetic import Vector, as_vector
from pipeline.errors import InputError, did_you_mean
from pipeline.preprocess.network import Network
from pipeline.preprocess.read.dates import to_days
from pipeline.preprocess.read.doubts import (
    NEGATIVE_CODES,
    lookalikes,
    no_answer_codes,
    refuse_lookalikes,
    refuse_unless,
    toml_key,
)
from pipeline.preprocess.read.table import fold
from pipeline.preprocess.read.values import (
    as_number,
    as_truth,
    examples,
    is_number,
    spell,
    to_numbers,
    truths,
)

_NO_ANSWER = {"?", "-", "--", "..", "...", "missing", *map(str, NEGATIVE_CODES)}


@dataclass(frozen=True)
class Encoded:
    values: np.ndarray  # (nodes,) float64
    levels: list[str] = field(default_factory=list)  # what each code, or set member, stands for
    missing: int = 0  # not counting a mode on which the attribute does not exist
    warnings: list[str] = field(default_factory=list)
    # Sets and covariates only: node i has members[offsets[i]:offsets[i + 1]], sorted.
    members: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int32))
    offsets: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    weights: np.ndarray | float = 0.0  # a covariate's value, for each member

    @property
    def pairs(self) -> np.ndarray:
        """Each node with each of its members, in the order of `weights`."""
        owners = np.repeat(np.arange(len(self.values)), np.diff(self.offsets))
        return np.c_[owners, self.members].astype(np.int32)


@dataclass(frozen=True)
class _Column:
    name: str
    network: Network
    codes: np.ndarray  # into `distinct`; -1 where missing, which picks what `spread` appends
    distinct: np.ndarray  # floats or str objects
    warnings: list[str] = field(default_factory=list)

    def spread(self, per_value: np.ndarray | list[int], missing: float) -> np.ndarray:
        return np.append(np.asarray(per_value, np.float64), missing)[self.codes]

    def texts(self) -> list[str]:
        return [spell(value) for value in self.distinct.tolist()]

    @property
    def value_labels(self) -> dict[str, str]:
        return self.network.value_labels.get(self.name, {})

    def labels(self) -> list[str]:
        """What Stata or SPSS calls each value. Codes that share a label stay apart."""
        texts = self.texts()
        if not self.value_labels:
            return texts
        labels = [self.value_labels.get(text, text) for text in texts]
        counts = Counter(labels)
        return [a if counts[a] == 1 else f"{a} ({b})" for a, b in zip(labels, texts, strict=True)]

    def holder(self, code: int) -> str:
        node = np.argmax(self.codes == code)
        shown = examples([self.network.ids[node]]) + self.network.where_is(node)
        return f"node {shown} has {examples([spell(self.distinct[code])])}"


def encode(network: Network, column: str, kind: str, level: str | None = None) -> Encoded:
    """A column as a "binary", "categorical", "continuous" or "set" attribute.

    With `level`, a binary attribute is the indicator of that level of any column.
    """
    if column not in network.attributes:
        hint = did_you_mean(column, network.attributes.columns)
        raise InputError(f"The network has no attribute {column!r}.{hint}")
    if level is not None and kind != "binary":
        raise InputError(f"{column}={level}: only a term on a binary attribute takes a level.")
    codes, distinct = pd.factorize(network.attributes[column], sort=True)
    data = _Column(column, network, codes, np.asarray(distinct))
    missing = _count_missing(data)
    if not column.startswith("~"):  # of an expression, the columns that it reads were checked
        _refuse_codes(data)
    if data.distinct.dtype == object and (kind == "categorical" or level is not None):
        data = _with_one_spelling(data)
    encoders = {"binary": _binary, "categorical": _categorical, "continuous": _continuous}
    encoder = {**encoders, "set": _sets}[kind]
    encoded = encoder(data) if level is None else _indicator(data, level)
    return replace(encoded, missing=missing, warnings=encoded.warnings + data.warnings)


def variable_of(network: Network, name: str, warnings: list[str]) -> Vector:
    """A column as R would hold it. It passes the checks that any attribute must."""
    category = encode(network, name, "categorical")
    warnings += category.warnings
    codes = np.nan_to_num(category.values, nan=-1).astype(int)
    if set(truths := [level.upper() for level in category.levels]) <= {"TRUE", "FALSE"}:
        return Vector(np.r_[np.array(truths) == "TRUE", np.nan][codes], is_logical=True)
    if network.attributes[name].dtype == float or all(map(is_number, category.levels)):
        return as_vector(encode(network, name, "continuous").values)
    return Vector(np.array([*category.levels, None], object)[codes])


def encode_covariate(
    network: Network, pairs: np.ndarray, values: np.ndarray, warnings: list[str]
) -> Encoded:
    """Values on pairs of nodes, as each sender's list of receivers."""
    if not network.directed:
        pairs, values = np.r_[pairs, pairs[:, ::-1]], np.r_[values, values]
    order = np.lexsort(pairs.T[::-1])
    offsets = np.searchsorted(pairs[order, 0], np.arange(network.n_nodes + 1))
    nothing_missing = np.zeros(network.n_nodes)
    return Encoded(nothing_missing, [], 0, warnings, pairs[order, 1], offsets, values[order])


def _count_missing(data: _Column) -> int:
    absent = data.codes < 0
    if absent.all():
        raise InputError(f"Attribute {data.name!r} is missing for every node.")
    for mode in np.split(absent, [data.network.n_first_mode]):
        if mode.all():
            mode[:] = False
    count = int(absent.sum())
    if count and data.network.settings.strict:
        raise InputError(
            f"Attribute {data.name!r} is missing for {count:,} of the nodes "
            f"({examples(data.network.ids[absent])}), which network.strict refuses."
        )
    return count


def _refuse_codes(data: _Column) -> None:
    """Refuse the values that surveys use for no answer."""
    values = data.distinct
    if values.dtype == object and all(map(is_number, values)):
        values = np.array(list(map(as_number, values)))
    if values.dtype == object:
        signs = {"-", "--"} if "+" in values else set()
        codes = [value for value in values if value.lower() in _NO_ANSWER - signs]
    else:
        codes = list(map(int, values[no_answer_codes(values)]))
    if not codes:
        return
    settings = data.network.settings
    if isinstance(settings.missing, list) and settings.missing:
        line = f"network.missing = {json.dumps([*settings.missing, *codes])}"
    else:
        listed = settings.missing.get(data.name, []) if isinstance(settings.missing, dict) else []
        line = f"network.missing.{toml_key(data.name)} = {json.dumps([*listed, *codes])}"
    problem = f"Attribute {data.name!r} holds {examples(codes)}, which may mark a missing value."
    refuse_unless("codes", settings, f"{problem} If it does, set {line}.", "If it is a value")


def _spellings(data: _Column, counts: Mapping[str, int]) -> dict[str, str]:
    """The commonest spelling of each level that has several. A and a may well be two levels."""
    settings = data.network.settings
    groups = [] if settings.lookalikes == "keep" else lookalikes(sorted(counts))
    short = [group for group in groups if sum(map(str.isalpha, group[0])) < 3]
    refuse_lookalikes(f"Some levels of attribute {data.name!r}", short, settings)
    if groups and settings.lookalikes is None:
        data.warnings.append(
            f"Attribute {data.name!r}: spellings that differ only in case or spaces are one level "
            f"({'; '.join(map(examples, groups[:4]))})."
        )
    return {text: max(group, key=counts.__getitem__) for group in groups for text in group}


def _with_one_spelling(data: _Column) -> _Column:
    counts = np.bincount(data.codes[data.codes >= 0], minlength=len(data.distinct))
    if not (spelling := _spellings(data, dict(zip(data.distinct, counts, strict=True)))):
        return data
    codes, distinct = pd.factorize(np.array([spelling.get(t, t) for t in data.distinct], object))
    return replace(data, codes=np.append(codes, -1)[data.codes], distinct=distinct)


def _binary(data: _Column) -> Encoded:
    texts = data.texts()
    meanings = truths(texts, data.value_labels)
    texts = data.labels()
    odd = [code for code, truth in enumerate(meanings) if truth not in (0, 1)]
    # F with no T beside it is as likely to mean female.
    if not odd and {text.lower() for text in texts} == {"f"}:
        odd = [0]
    if odd:
        raise InputError(
            f"Attribute {data.name!r} is not binary (0/1, yes/no or true/false): "
            f"{data.holder(odd[0])}. Name the level that counts as 1, as in "
            f"Sender({data.name}={texts[odd[0]][:60]}). Its levels are {examples(texts)}."
        )
    return Encoded(data.spread(np.array(meanings), 0), ["0", "1"])


def _indicator(data: _Column, level: str) -> Encoded:
    texts = data.labels()
    level = level.strip()
    # The strictest reading that finds the level wins.
    readings: list[Callable[[str], object]] = [str, fold, as_truth]
    for meaning, among in product(readings, (texts, data.texts())):
        wanted = meaning(level)
        chosen = [wanted is not None and meaning(text) == wanted for text in among]
        if any(chosen) and (meaning is not as_truth or len(level) > 1 or is_number(level)):
            values = data.spread(np.array(chosen), 0)
            return Encoded(values, [f"not {level}", level])
    raise InputError(
        f"No node has {data.name} = {level!r}.{did_you_mean(level, texts[:1000])} "
        f"The levels are {examples(texts, 10)}."
    )


def _in_order(levels: list[str]) -> list[str]:
    if all(map(is_number, levels)):
        return sorted(levels, key=lambda text: (float(text.replace(",", ".")), text))
    return sorted(levels)


def _categorical(data: _Column) -> Encoded:
    texts = data.labels()
    if data.distinct.dtype != object:
        return Encoded(data.spread(np.arange(len(texts)), np.nan), texts)
    levels = _in_order(texts)
    values = data.spread(pd.Index(levels).get_indexer(texts), np.nan)
    return Encoded(values, levels)


def _continuous(data: _Column) -> Encoded:
    what = f"Attribute {data.name!r}"
    numbers, warnings = data.distinct, []
    if numbers.dtype == object and (days := to_days(data.texts(), what)) is not None:
        numbers, warnings = days, [f"{what} holds dates, which count in days since 1970-01-01."]
    elif numbers.dtype == object:
        numbers = to_numbers(pa.array(data.texts()), data.network.settings.decimal, what)
    if len(odd := np.flatnonzero(~np.isfinite(numbers))):
        raise InputError(
            f"{what} must be a finite number, but {data.holder(odd[0])}. If that marks a missing "
            "value, list it in network.missing."
        )
    return Encoded(data.spread(numbers, np.nan), warnings=warnings)


def _members(text: str) -> set[str]:
    if text.upper() == "NONE":
        return set()
    parts = (part.strip(" '\"") for part in re.split("[,;|]", text.strip("{}[]")))
    return {part for part in parts if part}


def _sets(data: _Column) -> Encoded:
    sets = [_members(text) for text in data.texts()]
    spelling = _spellings(data, Counter(member for members in sets for member in members))
    sets = [{spelling.get(member, member) for member in members} for members in sets]
    levels = _in_order(list(set().union(*sets)))
    number = {level: code for code, level in enumerate(levels)}
    per_value = [*(sorted(number[member] for member in members) for members in sets), []]
    per_node = [per_value[code] for code in data.codes.tolist()]
    return Encoded(
        data.spread(np.zeros(len(sets)), np.nan),
        levels,
        members=np.array([member for members in per_node for member in members], np.int32),
        offsets=np.cumsum([0, *map(len, per_node)], dtype=np.int64),
    )
