"""What a piece of text means: a number, a truth value or a missing value."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pipeline.errors import InputError

# Not "none": that is a common category, and the empty set.
MISSING = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "null", "#null!", "\\n"})
TRUTH = {"yes": 1, "no": 0, "true": 1, "false": 0, "y": 1, "n": 0, "t": 1, "f": 0}
_SUMMARY = re.compile(
    r"(?i)((grand|row|col(umn)?)[ _.]?)?(totals?|sums?|summe|somme|suma|gesamt|totaal|totale|Σ)"
    r"([ _.(].*)?:?|all|mean|median|average|(in|out)[ _.-]?degree|degree"
    r"|((choices|nominations|votes|ties)[ _.])?(received|given|sent|made)"
)
SPREADSHEET_ERROR = re.compile(r"#(N/A|NAME\?|(REF|VALUE|NUM|NULL|DIV/0)!)")

_STATA_MISSING = r"\.[a-z]?"  # SPSS and SAS write a full stop too
_NUMBER = r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?"
_EITHER_MARK = re.compile(_NUMBER.replace(r"\.", "[.,]"), re.ASCII)


def is_number(cell: str) -> bool:
    return _EITHER_MARK.fullmatch(cell) is not None


def as_number(text: str) -> float | None:
    return float(text.replace(",", ".")) if is_number(text) else None


def as_truth(text: str) -> float | None:
    return TRUTH.get(text.lower(), as_number(text))


def truths(texts: list[str], labels: Mapping[str, str]) -> list[float | None]:
    """Yes and no as 1 and 0. Codes that are labelled so, such as 1 and 2, count as their labels."""
    labelled = [as_truth(labels.get(text, text)) for text in texts]
    return labelled if set(labelled) <= {0, 1} else list(map(as_truth, texts))


def is_summary(label: str) -> bool:
    """Whether a row or a column is headed as one of totals."""
    return _SUMMARY.fullmatch(label) is not None


def is_total(label: str) -> bool:
    """Whether a label says total in so many words, as it must where a name could stand."""
    return re.fullmatch(r"(?i)(grand )?totals?:?", label) is not None


def normalised(text: str) -> str:
    """One spelling for what looks the same: composed accents, and ordinary spaces."""
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", text).replace("\xa0", " ").replace("\u202f", " ")


def is_word(cell: str) -> bool:
    """Whether a cell is neither a number nor a missing value."""
    return not is_number(cell) and cell.lower() not in MISSING


def examples(values: Iterable[object], limit: int = 5) -> str:
    """The first few values, quoted and cut short, for a message."""
    shown: list[str] = []
    for value in values:
        if len(shown) == limit:
            return ", ".join(shown) + ", ..."
        text = str(value)
        plain = isinstance(value, int | np.integer)
        shown.append(text if plain else repr(text if len(text) <= 60 else text[:57] + "..."))
    return ", ".join(shown)


def matches(texts: pa.Array, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(texts, f"^(?:{pattern})$").to_numpy(zero_copy_only=False)


def plain_numbers(texts: pa.Array) -> np.ndarray:
    """The numbers that are written with a decimal point or none. Anything else gives NaN."""
    readable = matches(texts, _NUMBER + "|(?i:[+-]?inf(inity)?)")
    return pc.if_else(readable, texts, "nan").cast(pa.float64()).to_numpy(zero_copy_only=False)


def to_numbers(texts: pa.Array, decimal: str | None, what: str) -> np.ndarray:
    """Numbers with either decimal mark, NaN for other text. `what` names the column in errors."""
    texts = pc.replace_substring(texts, "−", "-")
    spaced = matches(texts, r"[+-]?\d{1,3}([ \xa0\x{202f}]\d{3})+([.,]\d*)?")
    if spaced.any():
        texts = pc.if_else(spaced, pc.replace_substring_regex(texts, r"[^\d.,+-]", ""), texts)
    decimal = decimal or _decimal_mark(texts, what)
    thousands = "." if decimal == "," else ","
    grouped = matches(texts, rf"[+-]?[1-9]\d{{0,2}}(\{thousands}\d{{3}})+(\{decimal}\d*)?")
    texts = pc.if_else(grouped, pc.replace_substring(texts, thousands, ""), texts)
    return plain_numbers(pc.replace_substring(texts, ",", ".") if decimal == "," else texts)


def _decimal_mark(texts: pa.Array, what: str) -> str:
    """The only mark under which all the numbers make sense; a point if none has a comma."""
    marked = texts.filter(matches(texts, r"[+-]?[\d.,]*[.,][\d.,]*([eE][+-]?\d+)?"))
    with_comma = marked.filter(pc.match_substring(marked, ","))
    if not len(with_comma):
        return "."
    fitting = [
        mark
        for mark, other in (".,", ",.")
        if matches(
            marked, rf"[+-]?(\d*|[1-9]\d{{0,2}}(\{other}\d{{3}})+)(\{mark}\d*)?([eE].*)?"
        ).all()
    ]
    if len(fitting) != 1:
        raise InputError(
            f"{what} holds {examples(with_comma[:3].to_pylist())}, where the comma could mark "
            'decimals or thousands. Set network.decimal to "," or ".".'
        )
    return fitting[0]


def to_attribute(
    cells: pa.ChunkedArray, missing: Sequence[str | float], decimal: str | None
) -> np.ndarray | pd.Categorical:
    """A column as floats if that loses nothing, else as sorted categories of text."""
    distinct = pc.unique(cells)
    codes = pc.index_in(cells, distinct).to_numpy()
    texts = distinct
    if not pc.all(pc.string_is_ascii(texts)).as_py():
        texts = pa.array(map(normalised, distinct.to_pylist()), pa.string())
    absent = is_among(texts, [*MISSING, *missing]) | matches(texts, _STATA_MISSING)
    numbers = np.where(absent, np.nan, plain_numbers(texts))
    if not np.isnan(numbers[~absent]).any() and _numbers_suffice(texts.filter(~absent), decimal):
        return numbers[codes]
    levels = pc.unique(texts.filter(~absent)).sort()
    recoded = pc.index_in(texts, levels).fill_null(-1).to_numpy()
    return pd.Categorical.from_codes(recoded[codes], levels.to_pylist())


def is_among(texts: pa.Array, codes: Sequence[str | float]) -> np.ndarray:
    """Which texts are one of the codes, in any case or however the number is written."""
    words = pa.array([code.strip().lower() for code in codes if isinstance(code, str)], pa.string())
    found = pc.is_in(pc.utf8_lower(texts), words).to_numpy(zero_copy_only=False)
    if numbers := numbers_among(codes):
        found = found | np.isin(plain_numbers(pc.replace_substring(texts, ",", ".")), numbers)
    return found


def numbers_among(codes: Sequence[str | float]) -> list[float]:
    return [number for code in codes if (number := as_number(str(code).strip())) is not None]


def _numbers_suffice(texts: pa.Array, decimal: str | None) -> bool:
    """Whether floats keep codes apart (01 and 1, 1.1 and 1.10, long ones) and read them right."""
    if matches(texts, r"[+-]?\d{16,}").any():
        return False
    if decimal == "," and matches(texts, r".*\..*").any():
        return False
    spellings = pc.unique(pc.replace_substring_regex(texts, r"\.0*$", ""))
    return len(np.unique(plain_numbers(spellings))) == len(spellings)


def spell(value: object) -> str:
    """A typed value as it would stand in a clean CSV file."""
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else str(value).removesuffix(".0")
    if isinstance(value, list | set | frozenset | np.ndarray):
        return ",".join(sorted(map(spell, value))) or "NONE"
    if isinstance(value, bool | np.bool_):
        return str(int(value))
    if isinstance(value, datetime) and value.tzinfo is None:
        return str(value).removesuffix(" 00:00:00")
    return str(value).strip()


def as_texts(values: pa.Array | pd.Series | list) -> pa.Array:
    """Typed values as trimmed text, empty where missing."""
    if isinstance(values, pd.Series) and (
        values.dtype.kind in "iufb" or isinstance(values.dtype, pd.StringDtype)
    ):
        values = pa.array(values)
    if isinstance(values, pa.ChunkedArray):
        values = values.combine_chunks()
    if isinstance(values, pa.Array):
        if pa.types.is_dictionary(values.type):
            values = values.dictionary_decode()
        if pa.types.is_integer(values.type):
            return values.cast(pa.string()).fill_null("")
        if pa.types.is_string(values.type) or pa.types.is_large_string(values.type):
            return pc.utf8_trim_whitespace(values.cast(pa.string())).fill_null("")
        if pa.types.is_floating(values.type):
            return pc.if_else(pc.is_nan(values), "", values.cast(pa.string())).fill_null("")
        values = values.to_pylist()
    return pa.array([spell(value) for value in values], pa.string())
