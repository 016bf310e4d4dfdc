"""Edge lists and node tables, saved in every way, give the network of their clean twin."""

import bz2
import csv
import gzip
import io
import lzma
import unicodedata
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline.errors import InputError
from pipeline.preprocess.read import source
from pipeline.preprocess.read.formats import digits
from tests.preprocess.read.files import (
    NAMES,
    NUMBERS,
    assert_attributes,
    assert_ties,
    frame,
    lines,
    pairs,
    people,
    read,
    ties,
    workbook,
)


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return content.getvalue()


def quoted(rows):
    return [[f'"{cell}"' for cell in row] for row in rows]


def numbered(rows, corner):
    return [[*corner, *rows[0]], *([f'"{i}"', *row] for i, row in enumerate(rows[1:], 1))]


def typed(rows):
    return frame(rows).map(lambda cell: None if cell == "" else cell).infer_objects()


FORMS = {
    "clean": lines,
    "semicolons": lambda rows: lines(rows, ";"),
    "tabs": lambda rows: lines(rows, "\t"),
    "bars": lambda rows: lines(rows, "|"),
    "spaces": lambda rows: lines(rows, " "),
    "aligned": lambda rows: lines([[f"{cell!s:>9}" for cell in row] for row in rows], " \t"),
    "stray spaces": lambda rows: lines(rows, " , ").replace("\n", " \n "),
    "space after comma": lambda rows: lines(rows, ", "),
    "quoted": lambda rows: lines(quoted(rows)),
    "quoted, spaced": lambda rows: lines(quoted(rows), " , "),
    "quoted tabs": lambda rows: lines(quoted(rows), "\t"),
    "decimal commas": lambda rows: lines(rows, ";").replace(".", ","),
    "decimal commas, spaces": lambda rows: lines(rows, " ").replace(".", ","),
    "decimal commas, quoted": lambda rows: lines(quoted(rows)).replace(".", ","),
    "comments": lambda rows: f"# a, b; c\n% d\n{lines(rows[:3])}# more\n{lines(rows[3:])}% end",
    "title": lambda rows: "Friends in class 3, wave 2\n\n" + lines(rows),
    "padded title": lambda rows: "Friends" + "," * (len(rows[0]) - 1) + "\n" + lines(rows),
    "title, spaces": lambda rows: "Node table of class three\n" + lines(rows, " "),
    "sep line": lambda rows: "sep=;\n" + lines(rows, ";"),
    "blank rows": lambda rows: "\n" + lines(rows).replace("\n", "\n\n"),
    "empty cells": lambda rows: lines([*rows[:3], [""] * len(rows[0]), *rows[3:]]),
    "trailing delimiter": lambda rows: lines(rows).replace("\n", ",\n"),
    "trailing tab below": lambda rows: (
        lines(rows[:1], "\t") + lines([[*row, ""] for row in rows[1:]], "\t")
    ),
    "no last newline": lambda rows: lines(rows)[:-1],
    "crlf": lambda rows: lines(rows).replace("\n", "\r\n"),
    "cr": lambda rows: lines(rows).replace("\n", "\r"),
    "pandas index": lambda rows: frame(rows).to_csv(),
    "pandas index twice": lambda rows: frame(rows).reset_index(names="Unnamed: 0").to_csv(),
    "write.csv": lambda rows: lines(numbered(quoted(rows), ['""'])),
    "write.table": lambda rows: lines(numbered(quoted(rows), []), " "),
    "bom": lambda rows: lines(rows).encode("utf-8-sig"),
    "utf-16": lambda rows: lines(rows, "\t").replace("\n", "\r\n").encode("utf-16"),
    "windows-1252": lambda rows: lines(rows).encode("cp1252"),
    "decomposed accents": lambda rows: unicodedata.normalize("NFD", lines(rows)),
    "upper-case header": lambda rows: lines([[name.upper() for name in rows[0]], *rows[1:]]),
    "columns reversed": lambda rows: lines([row[::-1] for row in rows]),
    "joined files": lambda rows: lines(rows[:3]) + lines(rows[:1] + rows[3:]),
    "joined with marks": lambda rows: lines(rows[:3]) + "\ufeff" + lines(rows[:1] + rows[3:]),
    "gzip": lambda rows: gzip.compress(lines(rows).encode()),
    "gzip in parts": lambda rows: b"".join(gzip.compress(lines([r]).encode()) for r in rows),
    "bz2": lambda rows: bz2.compress(lines(rows).encode()),
    "xz": lambda rows: lzma.compress(lines(rows).encode()),
    "zip": lambda rows: zipped({"a/t.csv": lines(rows), "__MACOSX/._t.csv": "x"}),
    "xlsx": lambda rows: workbook({"one": rows}, index=False),
    "xlsx, off the corner": lambda rows: workbook({"one": rows}, startrow=2, startcol=1),
}


@pytest.mark.parametrize("ids", [NAMES, NUMBERS], ids=["names", "numbers"])
@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_network(tmp_path, form, ids):
    edges = FORMS[form]([("source", "target"), *ties(ids)])
    nodes = FORMS[form]([("id", "age", "group"), *people(ids)])
    network = read(tmp_path, edges, nodes, ["age", "group"])
    assert_ties(network, ids)
    assert_attributes(network)
    assert all("Windows-1252" in warning for warning in network.warnings)
    assert bool(network.warnings) == (form == "windows-1252")


@pytest.mark.parametrize("ids", [NAMES, NUMBERS], ids=["names", "numbers"])
def test_parquet(tmp_path, ids):
    edges = typed([("to", "from"), *(tie[::-1] for tie in ties(ids))]).to_parquet()
    nodes = typed([("who", "age", "group"), *people(ids, "")]).set_index("who").to_parquet()
    network = read(tmp_path, edges, nodes, ["age", "group"])
    assert_ties(network, ids)
    assert_attributes(network)


def test_one_workbook_holds_ties_and_nodes(tmp_path):
    sheets = {
        "people": [("id", "age", "group"), *people(NAMES)],
        "ties": [("from", "to"), *ties(NAMES)],
    }
    both = workbook(sheets, index=False)
    assert_attributes(read(tmp_path, both, both, ["age", "group"]))
    with pytest.raises(InputError, match="several sheets"):
        read(tmp_path, workbook({"2020": sheets["ties"], "2021": sheets["ties"]}))


@pytest.mark.parametrize("ids", [NAMES[:5], NUMBERS[:5]], ids=["names", "numbers"])
@pytest.mark.parametrize("delimiter", [",", ";", "\t", " ", ", "])
@pytest.mark.parametrize("above", ["", "# Directed graph\n# FromNodeId\tToNodeId\n", "Friends\n"])
def test_no_header(tmp_path, ids, delimiter, above):
    assert_ties(read(tmp_path, above + lines(ties(ids), delimiter), accept=["codes"]), ids)


@pytest.mark.parametrize(
    ("header", "keys"),
    [
        ("Receiver,Sender", {}),
        ("to_id,from_id", {}),
        ("alter,ego", {}),
        ("# target,source", {}),
        ("b,a", {"source": "A", "target": "B"}),
        ("liked,liker", {"source": "liker"}),
        ("x,y", {"source": 2, "target": 1, "header": True}),
    ],
)
def test_columns_by_name_or_key(tmp_path, header, keys):
    text = f"{header}\n" + lines(tie[::-1] for tie in ties(NAMES))
    assert_ties(read(tmp_path, text, accept=["codes"], **keys), NAMES[:5])


def test_unknown_header(tmp_path):
    assert_ties(read(tmp_path, "wer,wen\n" + lines(ties(NUMBERS))), NUMBERS[:5])
    assert_ties(read(tmp_path, "V1,V2\n" + lines(ties(NAMES)), accept=["codes"]), NAMES[:5])
    text = "wer,wen\n" + lines(ties(NAMES))
    assert_ties(read(tmp_path, text, header=True, accept=["codes"]), NAMES[:5])
    assert pairs(read(tmp_path, "a,b\nc,d\n", header=False)) == [("a", "b"), ("c", "d")]


def test_the_node_table_tells_a_header_from_a_tie(tmp_path):
    assert pairs(read(tmp_path, "a,b\nc,d\n", "id\nc\nd")) == [("c", "d")]
    assert len(read(tmp_path, "a,b\nc,d\n", "id\na\nb\nc\nd").arcs) == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("wer,wen\nann,bob\nbob,cy\n", r"line 1.*network\.header"),
        ("0,1\nann,bob\nbob,cy\n", r"line 1.*network\.header"),
        ("year,wer,wen\n2020,1,2\n", r"network\.source"),
        ("1 5 6\n2 6 7\n3 7 5\n4 5 7\n", r"network\.source"),
        ("from,sender,to\n1,2,3\n", r"network\.source"),
        ("from,to\n#a,b\nb,c\n", r"line 2.*network\.comments"),
        ("#a,b\nb,c\nc,b\n", r"line 1.*network\.comments"),
        ("ann bob 0,5\nbob ann 1,5\n", r"network\.delimiter"),
        ("1:2\n2:3\n", r"network\.delimiter"),
        ("from,to\n1,2\n\n# note\n3\n4,5\n", "line 5"),
        ("from,to\n1,2\n3,4,5\n4,5\n", "line 3"),
        ("1, 2\n2, 3\n3, 4,5\n", "line 3"),
        ("a b\nb c 1\nc d 1\n", "line 1"),
        ("from,to\n5,2,1\n3,4,1\n", "line 2"),
        ("1 2\n3 4 5\n4 5\n", "line 2"),
        ("1 2\n2 3 1\n3 4 1\n4 1 1\n", "line 1"),
        ("from,to\n1,2\n,3\n", "line 3: a tie lacks"),
        ("from,to\n1,2\nNA,3\n", "line 3: a tie lacks"),
        ("from,to\n1,2\n#N/A,3\n", "line 3: a tie lacks"),
        ("from,to\na,b\n#REF!,b\n", "line 3: a tie lacks"),
        ("from,to\n1.23457E+17,2\n", "rounded"),
        ("", "empty"),
        ("from,to\n", "no ties"),
        ("1,1\n2,2\n", "no ties"),
        ("a" * (source.MAX_LINE_BYTES + 1), "limit"),
        ("1," * 30_000 + "\n", "limit"),
        (gzip.compress(lines(ties(NUMBERS) * 50).encode())[:-12], "cut short"),
        (zipped({"a.csv": "1,2", "b.csv": "1,2"}), "2 files"),
        (b"\xd0\xcf\x11\xe0" + bytes(50), "Excel"),
        (b"PAR1\x15" + bytes(50), "Parquet"),
        (zipped({"xl/workbook.xml": "x"}), "Excel"),
        ("<!DOCTYPE html>\n<p>a b</p>\n", "web page"),
        (bytes(range(256)), "not text"),
    ],
    # Archives hold the time of day, and parallel workers must agree on the names.
    ids=lambda value: "bytes" if isinstance(value, bytes) else repr(value)[:30],
)
def test_what_is_unclear_or_broken_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message) as error:
        read(tmp_path, text)
    assert "edges.txt" in str(error.value)


def test_keys_settle_it(tmp_path):
    tags = "from,to\n#a,b\nb,c\n"
    assert pairs(read(tmp_path, tags, comments=False)) == [("#a", "b"), ("b", "c")]
    assert pairs(read(tmp_path, tags, comments=True)) == [("b", "c")]
    assert pairs(read(tmp_path, "1:2\n", delimiter=":")) == [(1, 2)]
    czech = "from,to\nŘíha,Čech\n".encode("cp1250")
    assert pairs(read(tmp_path, czech, encoding="cp1250")) == [("Říha", "Čech")]
    assert pairs(read(tmp_path, "1,2\n".encode("utf-16-be"), encoding="utf-16-be")) == [(1, 2)]
    with pytest.raises(InputError, match="not utf-8"):
        read(tmp_path, czech, encoding="utf-8")


def test_one_bad_byte_spoils_no_other_name(tmp_path):
    network = read(tmp_path, "from,to\nJosé,Zoë\nJosé,".encode() + b"Zo\xeb\n")
    assert pairs(network) == [("José", "Zoë")]


def test_stray_quotes_swallow_no_rows(tmp_path):
    rows = [("id", "x", "height"), (1, 5, '"170 cm'), (2, 6, "tall"), (3, 7, "5'9\"")]
    for text in (lines(rows, "\t"), lines([*rows[:3], (3, 7, "short")])):
        assert read(tmp_path, "1 2\n", text, ["x"]).attributes["x"].tolist() == [5, 6, 7]
    with pytest.raises(InputError, match="line 2: a quote opens here and closes on line 4"):
        read(tmp_path, "1 2\n", lines(rows), ["x"])


def test_line_numbers_hold_across_chunks(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "CHUNK_BYTES", 61)
    rows = [f"{i},{i + 1}" for i in range(500)]
    rows[100], rows[200], rows[400] = "", "# note", "7,8,9"
    with pytest.raises(InputError, match="line 401:"):
        read(tmp_path, "\r\n".join(rows))


def test_a_name_late_in_a_file_of_numbers(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "CHUNK_BYTES", 256)
    rows = [(str(i), str(i + 1)) for i in range(300)] + [("300", "x")]
    assert sorted(pairs(read(tmp_path, lines(rows), directed=True, accept=["codes"]))) == sorted(
        rows
    )
    with pytest.raises(InputError, match="line 301"):
        read(tmp_path, lines(rows))


# A line break beside a delimiter can make two rows that look whole, which is refused.
CELLS = (st.text('ab é,;\t"#', max_size=6) | st.text('a "\n#', max_size=6)).map("m{}m".format)


@settings(max_examples=60)
@given(
    st.lists(st.tuples(CELLS, CELLS), min_size=1, max_size=12),
    st.sampled_from(",;\t"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from([40, 1 << 20]),
)
def test_whatever_the_csv_module_writes(tmp_path, monkeypatch, rows, delimiter, quoting, size):
    monkeypatch.setattr(source, "CHUNK_BYTES", size)
    rows = [("p", "q"), *rows]
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, quoting=quoting).writerows([("from", "to"), *rows])
    network = read(tmp_path, text.getvalue(), loops=True, directed=True, lookalikes="keep")
    assert pairs(network) == sorted(set(rows))


@pytest.mark.parametrize("spread", [1, 3, 10**12])
@pytest.mark.parametrize("by_sender", [False, True])
def test_many_ties_match_a_recount(tmp_path, spread, by_sender):
    rows = np.random.default_rng(1).integers(0, 900, (270_000, 2)) * spread
    if by_sender:
        rows = rows[np.argsort(rows[:, 0], kind="stable")]
    network = read(tmp_path, "".join(f"{i}\t{j}\n" for i, j in rows.tolist()))
    proper = rows[rows[:, 0] != rows[:, 1]]
    expected = pd.DataFrame(proper).drop_duplicates().sort_values([0, 1]).to_numpy()
    np.testing.assert_array_equal(network.ids[network.arcs], expected)
    assert network.loops_dropped == len(rows) - len(proper)
    assert network.repeats_dropped == len(proper) - len(expected)


ODD_IDS = ["0", "007", "00", "-3", "+4", "5.0", " 6", "", "x", "999999999", "4294967297", "1 2"]


@pytest.mark.parametrize("between", [",", "\t", " "])
@pytest.mark.parametrize("odd", ODD_IDS)
def test_the_quick_way_through_long_files_reads_the_same(tmp_path, monkeypatch, between, odd):
    monkeypatch.setattr(source, "CHUNK_BYTES", 256)
    rows = [(k % 97 + 1, 1000 + k) for k in range(400)]
    rows[300] = (7, odd)

    def outcome():
        try:
            return pairs(read(tmp_path, lines(rows, between), directed=True))
        except InputError as error:
            return str(error)

    usual, taken = outcome(), []
    plain_numbers = digits.plain_numbers
    monkeypatch.setattr("pipeline.preprocess.read.formats.text._LINES_OF_LONG_FILE", 0)
    monkeypatch.setattr(
        digits, "plain_numbers", lambda *given: taken.append(plain_numbers(*given)) or taken[-1]
    )
    assert outcome() == usual
    assert any(numbers is not None for numbers in taken)
