"""Stata's and SPSS's tables, with their value labels and missing codes."""

import codecs
import io
import re
import warnings
from pathlib import Path

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.read.formats.sheets import typed_table
from pipeline.preprocess.read.source import whole_bytes
from pipeline.preprocess.read.table import Expected, Table
from pipeline.preprocess.read.values import as_texts, spell

# Stata is UTF-8 from format 118. SPSS has a record of type 7, subtype 20.
_STATES_ENCODING = re.compile(rb"\A<stata_dta><header><release>1(?!17)|\x07\0{3}\x14\0{3}\x01\0{3}")


def stata_table(path: Path, settings: NetworkSettings, expected: Expected) -> Table:
    return _table(path, "Stata", settings)


def spss_table(path: Path, settings: NetworkSettings, expected: Expected) -> Table:
    return _table(path, "SPSS", settings)


def _table(path: Path, kind: str, settings: NetworkSettings) -> Table:
    import pyreadstat

    content, encoding = whole_bytes(path), None
    if settings.encoding and not _STATES_ENCODING.search(content):
        encoding = codecs.lookup(settings.encoding).name.removesuffix("-sig").replace("_", "-")
        encoding = encoding.replace("mac-roman", "macintosh")  # as iconv knows them
    read = pyreadstat.read_dta if kind == "Stata" else pyreadstat.read_sav
    try:
        with warnings.catch_warnings(action="ignore"):
            # As a DataFrame, a column of long ids with one gap would be rounded.
            columns, about = read(io.BytesIO(content), encoding=encoding, output_format="dict")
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
