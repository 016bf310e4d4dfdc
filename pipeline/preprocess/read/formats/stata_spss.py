"""Stata's and SPSS's tables, with their value labels and missing codes."""

import codecs
import io
import re
import warnings
from pathlib import Path

from pipeline.config.network import NetworkSettings
from pipeline.preprocess.read.formats.sheets import table_of_lists
from pipeline.preprocess.read.source import reading_as, whole_bytes
from pipeline.preprocess.read.table import Expected, Table
from pipeline.preprocess.read.values import spell

# Stata is UTF-8 from format 118. SPSS has a record of type 7, subtype 20.
_STATES_ENCODING = re.compile(rb"\A<stata_dta><header><release>1(?!17)|\x07\0{3}\x14\0{3}\x01\0{3}")


def labelled_table(kind: str, path: Path, settings: NetworkSettings, expected: Expected) -> Table:
    import pyreadstat

    content, encoding = whole_bytes(path), None
    if settings.encoding and not _STATES_ENCODING.search(content):
        encoding = codecs.lookup(settings.encoding).name.removesuffix("-sig").replace("_", "-")
        encoding = encoding.replace("mac-roman", "macintosh")  # as iconv knows them
    read = pyreadstat.read_dta if kind == "Stata" else pyreadstat.read_sav
    with reading_as(kind, path), warnings.catch_warnings(action="ignore"):
        # As a DataFrame, a column of long ids with one gap would be rounded.
        columns, about = read(io.BytesIO(content), encoding=encoding, output_format="dict")
    table = table_of_lists(str(path), columns)
    for column, name in enumerate(columns):
        if labels := about.variable_value_labels.get(name):
            table.value_labels[column] = {spell(k): spell(v) for k, v in labels.items() if spell(v)}
    return table
