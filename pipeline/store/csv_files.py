"""CSV files at full precision, in which a user's text cannot become a formula."""

import csv
import io
import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np


def safe_text(text: str) -> str:
    """Spreadsheets run a cell that starts like a formula; a leading apostrophe keeps it text."""
    if text.lstrip(" ")[:1] not in ("=", "+", "-", "@", "\t", "\r"):
        return text
    try:
        float(text)
    except ValueError:
        return f"'{text}"
    return text


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(safe_text, header))
    writer.writerows([_cell(value) for value in row] for row in rows)
    return text.getvalue()


def csv_of(rows: Sequence[Mapping[str, object]], header: Sequence[str] = ()) -> str:
    """Write rows that name their cells, under their own names unless a `header` is given."""
    header = header or list(rows[0])
    return csv_text(header, ([row[name] for name in header] for row in rows))


def _cell(value: object) -> object:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and math.isnan(value):
        return None
    return safe_text(value) if isinstance(value, str) else value
