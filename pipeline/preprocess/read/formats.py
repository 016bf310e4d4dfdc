"""The kinds of file that are read, told by their first bytes: names and suffixes mislead."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.read import graphs, pajek, sheets, text
from pipeline.preprocess.read.edge_list import read_edge_list
from pipeline.preprocess.read.headers import expected_header
from pipeline.preprocess.read.matrix import read_matrix
from pipeline.preprocess.read.records import EdgeTable
from pipeline.preprocess.read.source import HEAD_BYTES, open_bytes, text_head
from pipeline.preprocess.read.table import Expected, Table


@dataclass(frozen=True)
class Format:
    name: str
    start: bytes  # a pattern
    # Gives None if the file turns out to hold a table.
    network: Callable[[Path, NetworkSettings], EdgeTable | None] | None = None
    table: Callable[[Path, NetworkSettings, Expected], Table] | None = None


_COMMENTS = rb"(?:[ \t]*(?:[%#][^\n]*)?\n)*+\s*"
_GML = _COMMENTS + rb"(?:(?:Creator|Version)\b[^\n]*\s*)*graph\s*\["
FORMATS = (
    Format("Parquet", rb"PAR1\x15", table=sheets.parquet_table),
    Format("Excel", rb"PK\x03\x04", table=sheets.excel_table),
    Format("Matrix Market", rb"(?i)\s*%%MatrixMarket", graphs.read_matrix_market),
    Format("Pajek", rb"(?i)" + _COMMENTS + rb"\*(vertices|network)\b", pajek.read_pajek),
    Format("GraphML", rb"(?s)\s*(<.*)?<graphml", graphs.read_graphml),
    Format("GML", _GML, graphs.read_gml),
)
TEXT = Format("text", b"", table=text.text_table)
_NOT_READ = {
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Excel file",
    rb"RD[XA][23]\n|X\n\0\0": "an R data file",
    rb"\$FL[23]@": "an SPSS file",
    rb"<stata_dta>": "a Stata file",
    rb"(?s)\s*<.{0,500}gexf": "a GEXF file",
    rb"(?i)\s*dl[\s,]+n[rc]?\s*=": "a UCINET DL file",
    rb'\s*(\{\s*"|\[\s*[\[{])': "a JSON file",
    rb"(?s).{257}ustar": "a tar archive",
    rb"(?i)\s*<(!doctype html|html)": "a web page",
    rb"(?i)\s*(strict\s+)?(di)?graph\s*\S*\s*\{": "a Graphviz file",
    rb"(?i)\s*\*(node|tie) data": "a NetDraw VNA file",
    rb"(?i)\s*nodedef>": "a GDF file",
    rb"version https://git-lfs": "a Git LFS pointer",
}


def file_format(path: Path, encoding: str | None) -> Format:
    with open_bytes(path) as stream:
        head = stream.read(HEAD_BYTES)
    return _starting(head, path) or _starting(text_head(path, encoding), path) or TEXT


def _starting(head: bytes, path: Path) -> Format | None:
    for pattern, kind in _NOT_READ.items():
        if re.match(pattern, head[:1024]):
            raise InputError(f"{path} is {kind}, which is not read. Save the data as CSV.")
    return next((kind for kind in FORMATS if re.match(kind.start, head)), None)


def open_table(source: Path | pd.DataFrame, settings: NetworkSettings, expected: Expected) -> Table:
    if isinstance(source, pd.DataFrame):
        return sheets.frame_table(source)
    kind = file_format(source, settings.encoding)
    if kind.table is None:
        raise InputError(f"{source} holds a network ({kind.name}), where a table was expected.")
    return kind.table(source, settings, expected)


def read_rows(
    source: Path | pd.DataFrame, settings: NetworkSettings, valued: bool = False
) -> EdgeTable:
    """Every row or cell that may be a tie. With `valued`, a third column holds their weights."""
    if isinstance(source, Path):
        kind = file_format(source, settings.encoding)
        if kind.network and (edges := kind.network(source, settings)):
            return edges
    table = open_table(source, settings, expected_header(settings))
    edges = read_matrix(table, settings) or read_edge_list(table, settings, valued)
    return replace(edges, relation=edges.relation or table.relation)


def may_hold_attributes(path: Path, settings: NetworkSettings) -> bool:
    """False only for what is plainly a list of ties."""
    if file_format(path, settings.encoding) is not TEXT or settings.layout not in (None, "edges"):
        return True
    try:
        return open_table(path, settings, expected_header(settings)).width > 2
    except InputError:  # reading the ties will say why
        return True
