"""Stata's and SPSS's tables, with their value labels and missing codes."""

import io
import warnings
from pathlib import Path

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.read.formats.sheets import typed_table
from pipeline.preprocess.read.source import open_bytes
from pipeline.preprocess.read.table import Expected, Table
from pipeline.preprocess.read.values import as_texts, spell


def stata_table(path: Path, settings: NetworkSettings, expected: Expected) -> Table:
    return _table(path, "Stata", settings)


def spss_table(path: Path, settings: NetworkSettings, expected: Expected) -> Table:
    return _table(path, "SPSS", settings)


def _table(path: Path, kind: str, settings: NetworkSettings) -> Table:
    import pyreadstat

    with open_bytes(path) as stream:
        content = io.BytesIO(stream.read())
    read = pyreadstat.read_dta if kind == "Stata" else pyreadstat.read_sav
    try:
        with warnings.catch_warnings(action="ignore"):
            # As a DataFrame, a column of long ids with one gap would be rounded.
            columns, about = read(content, encoding=settings.encoding, output_format="dict")
    except Exception as error:  # a damaged file raises many kinds
        raise InputError(f"{path} cannot be read as a {kind} file: {error}.") from None
    texts = [as_texts(list(cells)) for cells in columns.values()]
    table = typed_table(
        str(path), list(columns), len(texts[0]) if texts else 0, lambda c, part: texts[c][part]
    )
    for column, name in enumerate(columns):
        if labels := about.variable_value_labels.get(name):
            table.value_labels[column] = {spell(k): spell(v) for k, v in labels.items() if spell(v)}
    return table
