"""The kinds of file that are read, told by their first bytes: names and suffixes mislead."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.read.formats import (
    gexf,
    graphml,
    node_link,
    pajek,
    r_data,
    sheets,
    sparse,
    text,
    ucinet,
)
from pipeline.preprocess.read.formats.adjacency_list import read_adjacency_list
from pipeline.preprocess.read.formats.r_objects import RFile
from pipeline.preprocess.read.formats.sif import read_sif
from pipeline.preprocess.read.formats.stata_spss import labelled_table
from pipeline.preprocess.read.headers import expected_header
from pipeline.preprocess.read.layouts.edge_list import read_edge_list
from pipeline.preprocess.read.layouts.matrix import read_matrix
from pipeline.preprocess.read.layouts.roster import read_roster
from pipeline.preprocess.read.layouts.survey import read_survey
from pipeline.preprocess.read.records import EdgeTable
from pipeline.preprocess.read.source import byte_chunks, head_of, text_head
from pipeline.preprocess.read.table import Expected, Table

Source: TypeAlias = Path | pd.DataFrame | RFile


@dataclass(frozen=True)
class Format:
    name: str
    start: bytes  # a pattern
    # Gives None if the file turns out to hold a table.
    network: Callable[[Path, NetworkSettings], EdgeTable | None] | None = None
    table: Callable[[Path, NetworkSettings, Expected], Table] | None = None


def _read_ragged(path: Path, settings: NetworkSettings) -> EdgeTable | None:
    if settings.source or settings.target:  # these name the columns of a table
        return None
    head = text.head_lines(path, settings.encoding)
    return read_sif(path, head, settings) or read_adjacency_list(path, head, settings)


_COMMENTS = rb"(?:[ \t]*+(?:[%#][^\n]*+)?\n)*+\s*+"
# Pajek ignores what stands above its first keyword.
_PAJEK = rb"(?i)" + _COMMENTS + rb"([^*\n].*+\n++){0,10}?\*(vertices|network|partition|vector)\b"
_DL = rb"(?i)\s*dl:?[\s,]++(n[rcm]?\s*=|n[rcm]?[\s,]+\d|format\b|(?s:.*)\sdata[ \t]*:\s)"
_JSON = rb'(?:\s*(?://|#|%|/\*)[^\n]*)*+\s*(\{\s*"|\[\s*[\[{])'
_GML = _COMMENTS + rb"(?:(?:Creator|Version)\b[^\n]*+\s*+)*graph\s*\["
_STATA = rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01"
FORMATS = (
    Format("Parquet", rb"PAR1\x15", table=sheets.parquet_table),
    Format("Excel", rb"PK\x03\x04|\xd0\xcf\x11\xe0", table=sheets.excel_table),
    Format("Stata", _STATA, table=partial(labelled_table, "Stata")),
    Format("SPSS", rb"\$FL[23]@", table=partial(labelled_table, "SPSS")),
    Format("R", rb"RD[XA][23]\n|X\n\0\0\0|A\n[23]\n\d{6}\n", r_data.read_r_network, r_data.r_table),
    Format("Matrix Market", rb"(?i)\s*%%MatrixMarket", sparse.read_matrix_market),
    Format("Pajek", _PAJEK, pajek.read_pajek, pajek.pajek_table),
    Format("UCINET DL", _DL, ucinet.read_ucinet),
    Format("GEXF", rb"(?s)\s*(<.*)?<(\w+:)?gexf[\s>]", gexf.read_gexf),
    Format("GraphML", rb"(?s)\s*(<.*)?<(\w+:)?graphml", graphml.read_graphml),
    Format("GML", _GML, graphml.read_gml),
    Format("JSON", _JSON, node_link.read_node_link),
)
TEXT = Format("text", b"", _read_ragged, text.text_table)
_NOT_READ = {
    rb"(?s).{257}ustar": "a tar archive",
    rb"(?i)\s*<(!doctype html|html)": "a web page",
    rb"(?i)(\s*(#|//).*)*+\s*(strict\s+)?(di)?graph\s*\S*\s*\{": "a Graphviz file",
    rb"(?i)\s*\*(node|tie) data": "a NetDraw VNA file",
    rb"(?i)\s*nodedef>": "a GDF file",
    rb"version https://git-lfs": "a Git LFS pointer",
}


def file_format(path: Path, encoding: str | None) -> Format:
    head = head_of(byte_chunks(path))
    return _starting(head, path) or _starting(text_head(path, encoding), path) or TEXT


def _starting(head: bytes, path: Path) -> Format | None:
    for pattern, kind in _NOT_READ.items():
        if re.match(pattern, head[:1024]):
            raise InputError(f"{path} is {kind}, which is not read. Save the data as CSV.")
    return next((kind for kind in FORMATS if re.match(kind.start, head)), None)


def open_table(source: Source, settings: NetworkSettings, expected: Expected) -> Table:
    if isinstance(source, pd.DataFrame):
        return sheets.frame_table(source)
    if isinstance(source, RFile):
        return r_data.r_table(source, settings, expected)
    kind = file_format(source, settings.encoding)
    if kind.table is None:
        raise InputError(f"{source} holds a network ({kind.name}), where a table was expected.")
    return kind.table(source, settings, expected)


def read_rows(source: Source, settings: NetworkSettings, valued: bool = False) -> EdgeTable:
    """Every row or cell that may be a tie. With `valued`, a third column holds their weights."""
    if isinstance(source, RFile) and (edges := r_data.read_r_network(source, settings)):
        return edges
    if isinstance(source, Path):
        kind = file_format(source, settings.encoding)
        if kind.network and (edges := kind.network(source, settings)):
            return edges
    table = open_table(source, settings, expected_header(settings))
    if settings.layout == "sif":
        raise InputError('network.layout = "sif" is for text without network.source or target.')
    edges = None if valued else read_survey(table, settings)
    if not edges and table.titled(settings.by) is None:  # a matrix holds one network
        edges = (None if valued else read_roster(table, settings)) or read_matrix(table, settings)
    edges = edges or read_edge_list(table, settings, valued)
    return replace(edges, relation=edges.relation or table.relation)


def may_hold_attributes(path: Path, settings: NetworkSettings) -> bool:
    """Whether the file could be more than a plain list of ties."""
    if file_format(path, settings.encoding) is not TEXT or settings.layout not in (None, "edges"):
        return True
    try:
        return open_table(path, settings, expected_header(settings)).width > 2
    except InputError:  # reading the ties will say why
        return True
