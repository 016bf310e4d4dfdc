"""What is not a tie or a node does not become one, and what a file says of itself is heard."""

import numpy as np
import pandas as pd
import pytest

from pipeline.errors import InputError
from pipeline.preprocess.encode import encode
from tests.preprocess.read.files import (
    ARCS,
    NUMBERS,
    assert_ties,
    lines,
    pairs,
    read,
    ties,
)

IDS = ["ann", "bob", "cy", "di", "ed", "flo"]
CELLS = np.zeros((6, 6), int)
CELLS[tuple(np.transpose(ARCS))] = 1
FRAME = pd.DataFrame(CELLS, IDS, IDS)
PATH = [(1, 2), (2, 3), (3, 4)]
BOTH_WAYS = sorted([*PATH, *(tie[::-1] for tie in PATH)])


@pytest.mark.parametrize(
    "text",
    [
        "% sym unweighted\n% 3 4 4\n2 1\n2 3\n3 4\n",
        "% sym positive\n2 1 1 1009\n2 3 1 1010\n3 4 1 1011\n",
        "# Undirected graph: ../clubs.txt\n# FromNodeId\tToNodeId\n2\t1\n2\t3\n3\t4\n",
        "Source,Target,Type\n2,1,Undirected\n2,3,Undirected\n3,4,undirected\n",
    ],
)
def test_a_file_says_that_it_is_undirected(tmp_path, text):
    network = read(tmp_path, text)
    assert (pairs(network), network.directed) == (PATH, False)
    assert pairs(read(tmp_path, text, directed=True)) == BOTH_WAYS


def test_gephi_may_mix_arcs_and_edges(tmp_path):
    text = "Source;Target;Type\n1;2;Undirected\n3;2;Directed\n"
    assert pairs(read(tmp_path, text)) == [(1, 2), (2, 1), (3, 2)]


def test_konect_says_that_it_has_two_modes(tmp_path):
    text = "% bip unweighted\n1 1\n1 2\n2 2\n"
    with pytest.raises(InputError, match="bipartite = true"):
        read(tmp_path, text)
    assert read(tmp_path, text, bipartite=True).arcs.tolist() == [[0, 2], [0, 3], [1, 3]]


@pytest.mark.parametrize(("yes", "no"), [("TRUE", "FALSE"), ("Yes", "No"), ("1", "0"), ("T", "F")])
@pytest.mark.parametrize(
    ("name", "whole"), [("q7", True), ("tie", False), ("is_friend", False), ("weight", True)]
)
def test_rows_marked_as_no_tie(tmp_path, yes, no, name, whole):
    marked = [(a, b, yes if FRAME.loc[a, b] else no) for a in IDS for b in IDS if a != b]
    rows = [row for row in marked if whole or row[2] == yes or row[0] == "flo"]
    assert_ties(read(tmp_path, lines([("ego", "alter", name), *rows])), IDS)


def test_a_column_of_yes_and_no_may_only_describe_the_ties(tmp_path):
    text = "from,to,{}\n1,2,yes\n3,4,no\n4,1,yes\n"
    with pytest.raises(InputError, match=r"'no' in column 'kin'.*network\.weight = \"kin\""):
        read(tmp_path, text.format("kin"))
    assert len(read(tmp_path, text.format("kin"), weight="kin", min_weight=0).arcs) == 3
    assert len(read(tmp_path, text.format("kin"), weight="kin").arcs) == 2
    assert len(read(tmp_path, text.format("reciprocated")).arcs) == 3
    assert pairs(read(tmp_path, "1 2 TRUE\n3 4 FALSE\n4 1 TRUE\n")) == [(1, 2), (4, 1)]


def with_totals(row, column, frame=FRAME):
    frame = frame.assign(**{column: frame.sum(axis=1)}) if column else frame.copy()
    if row:
        frame.loc[row] = frame.sum()
    return frame.to_csv()


@pytest.mark.parametrize(
    "text",
    [
        with_totals("Total", "Total"),
        with_totals("All", "All"),
        with_totals("Razem", "Razem"),
        with_totals("Received", "Given"),
        with_totals("Eingang", "Ausgang"),
        with_totals("Indegree", None),
        with_totals(None, "Row total"),
        with_totals("Total", "Total").replace(",7\n", ",\n"),
        with_totals("Sum", "Sum", FRAME * 3),
    ],
    ids=range(9),
)
def test_totals_of_a_matrix(tmp_path, text):
    network = read(tmp_path, text)
    assert_ties(network, IDS)
    assert "totals" in network.warnings[0]


def test_totals_of_two_modes_and_a_node_called_total(tmp_path):
    text = ",p,q,Total\na,1,1,2\nb,0,1,1\nc,0,1,1\nTotal,1,3,4\n"
    assert "".join(read(tmp_path, text, bipartite=True).ids) == "abcpq"
    firms = ",BP,Eni,Total\nBP,0,1,0\nEni,1,0,1\nTotal,0,1,0\n"
    assert read(tmp_path, firms, directed=False).ids.tolist() == ["BP", "Eni", "Total"]
    with pytest.raises(InputError, match="'Total' are not the sums"):
        read(tmp_path, firms.replace("0,1,0\n", "0,1,5\n"))


@pytest.mark.parametrize("seed", range(12))
def test_a_valued_matrix_without_labels(tmp_path, seed):
    rng = np.random.default_rng(seed)
    size = 4 + seed // 2
    cells = np.triu(rng.integers(0, 2 + seed % 3, (size, size)), 1)
    cells[0, 1:] = 2 + np.arange(size - 1)[::-1]
    cells = cells + cells.T * (seed % 2)
    network = read(tmp_path, lines(cells, " "), directed=True, accept=["codes"])
    assert network.arcs.tolist() == np.argwhere(cells).tolist()


def test_labels_that_are_numbers(tmp_path):
    text = lines(
        [[0, *NUMBERS], *([label, *row] for label, row in zip(NUMBERS, CELLS, strict=True))]
    )
    network = read(tmp_path, text)
    assert_ties(network, NUMBERS)
    assert "read as labels" in network.warnings[0]
    assert read(tmp_path, text, header=False).n_nodes == 7
    assert_ties(read(tmp_path, text, header=True), NUMBERS)


@pytest.mark.parametrize("mark", ["x", "X", "✓"])
@pytest.mark.parametrize("blank", ["", "0"])
def test_a_matrix_of_marks(tmp_path, mark, blank):
    assert_ties(read(tmp_path, FRAME.map(lambda cell: mark if cell else blank).to_csv()), IDS)


def test_a_mark_among_numbers_is_no_tie(tmp_path):
    assert pairs(read(tmp_path, ",a,b,c\na,x,1,0\nb,0,x,0\nc,0,0,x\n")) == [("a", "b")]
    with pytest.raises(InputError, match="line 3: the matrix holds 'x'"):
        read(tmp_path, ",a,b,c\na,0,1,0\nb,x,0,0\nc,0,0,0\n")


def test_a_matrix_with_attributes_beside_it(tmp_path):
    text = FRAME.assign(sex=list("fmfmmf"), age=range(20, 26)).to_csv(index_label="name")
    network = read(tmp_path, text, columns=["age"])
    assert_ties(network, IDS)
    assert network.attributes["age"].tolist() == list(range(20, 26))


@pytest.mark.parametrize("ids", [IDS, NUMBERS], ids=["names", "numbers"])
@pytest.mark.parametrize("nobody", ["", "NA", "n/a", "none", "-", ".", "NaN"])
def test_a_row_that_names_nobody(tmp_path, ids, nobody):
    rows = [("ego", "alter"), (ids[5], nobody), *ties(ids)]
    assert_ties(read(tmp_path, lines(rows)), ids)
    assert_ties(read(tmp_path, lines(rows), lines([["id"], *([i] for i in ids)])), ids)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("from\tto\n1\t2\n3\n", {}),
        ("from,to,weight\n1,2,4\n3,,\n", {"min_weight": 1}),
        ("from,to,weight\n1,2,4\n3,NA,0\n", {}),
        ("from,to\n1,2\n3,-99\n", {"no_tie_codes": [-99]}),
        ("from,to,weight\n1,2,4\n3,0,0\n", {"no_tie_codes": [0]}),
        ("1,2\n3,\n", {}),
    ],
)
def test_other_rows_with_no_alter(tmp_path, text, keys):
    network = read(tmp_path, text, **keys)
    assert (network.ids.tolist(), pairs(network)) == ([1, 2, 3], [(1, 2)])


def test_na_may_be_a_node(tmp_path):
    text = "from,to\nZA,NA\nBW,ZA\n"
    with pytest.raises(InputError, match="Namibia"):
        read(tmp_path, text)
    assert pairs(read(tmp_path, text, "id\nZA\nNA\nBW\n")) == [("BW", "ZA"), ("ZA", "NA")]
    assert read(tmp_path, text + "NA,BW\n").n_nodes == 3
    assert pairs(read(tmp_path, "from,to\nAnn,Nan\n")) == [("Ann", "Nan")]


@pytest.mark.parametrize("gap", [".", ".a"])
def test_a_full_stop_is_a_missing_value(tmp_path, gap):
    network = read(tmp_path, "1 2\n", f"id,x\n1,{gap}\n2,{gap}\n3,5\n", ["x"])
    assert encode(network, "x", "categorical").missing == 2


@pytest.mark.parametrize("header", ["when,Source,Destination", "when,origin,dest"])
def test_other_names_of_the_ends(tmp_path, header):
    assert_ties(read(tmp_path, header + "\n" + lines(("x", *tie) for tie in ties(IDS))), IDS[:5])


@pytest.mark.parametrize(
    "dates",
    [
        ("1970-01-02", "1970-02-13"),
        ("1970-01-02 00:00:00", "1970-02-13T01:00:00+01:00"),
        ("2.1.1970", "13.02.1970"),
        ("02/01/1970", "13/02/1970"),
        ("1/2/1970", "2/13/1970"),
        ("1/2/1970 12:00 AM", "2/13/1970 0:00:00"),
        ("2 Jan 1970", "13feb1970"),
    ],
)
def test_dates_count_in_days(tmp_path, dates):
    network = read(tmp_path, "1 2\n", "id,x\n1,{}\n2,{}\n3,\n".format(*dates), ["x"])
    np.testing.assert_array_equal(encode(network, "x", "continuous").values, [1, 43, np.nan])


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        (("1/2/1970", "3/4/1970"), "day or the month"),
        (("1970-01-02", "1970-02-31"), "1970-02-31"),
        (("25/03/01", "04-Nov-02"), "century"),
    ],
)
def test_doubtful_dates(tmp_path, dates, message):
    network = read(tmp_path, "1 2\n", "id,x\n1,{}\n2,{}\n".format(*dates), ["x"])
    with pytest.raises(InputError, match=message):
        encode(network, "x", "continuous")
