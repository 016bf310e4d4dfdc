"""A row for each respondent, adjacency lists and SIF."""

import csv
import io

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from pipeline.errors import InputError
from tests.preprocess.read.files import (
    AGES,
    ARCS,
    GROUPS,
    NUMBERS,
    assert_attributes,
    assert_ties,
    lines,
    pairs,
    people,
    read,
    ties,
    workbook,
)

WORDS = ["Ann", "Bob", "Cy", "Di", "Ed", "Flo"]
FULL_NAMES = ["Ash, Jo", "Bay, Al", "Cox, Bo", "Day, Jo", "Eng, Li", "Fox, Al"]
COLUMNS = ["age", "group"]


def alters(ids):
    return [[ids[j] for i, j in ARCS if i == ego] for ego in range(6)]


def as_csv(rows, **options):
    text = io.StringIO()
    csv.writer(text, **options).writerows(rows)
    return text.getvalue()


def wide(ids, stem="friend{}", gap="", ego="id"):
    rows = zip(ids, AGES, GROUPS, alters(ids), strict=True)
    header = [ego, *COLUMNS, *map(stem.format, (1, 2, 3))]
    return [header, *([*own, *(named + [gap] * 3)[:3]] for *own, named in rows)]


def listed(ids, join, name="friends"):
    rows = zip(ids, alters(ids), AGES, GROUPS, strict=True)
    return [["name", name, *COLUMNS], *([i, join(list(map(str, a))), *own] for i, a, *own in rows)]


def qualtrics(ids, import_ids=True):
    header, *rows = wide(ids, "Q3_{}", ego="Q1")
    header = ["StartDate", "ResponseId", *header]
    questions = [
        "Start Date",
        "Response ID",
        *(f"Who, or what,\nis {name}?" for name in header[2:]),
    ]
    own = [[f'{{"ImportId":"{name}","timeZone":"Z"}}' for name in header]] * import_ids
    return [header, questions, *own, *(["2020-01-01", f"R_{k}", *r] for k, r in enumerate(rows))]


def headed(rows, *headers):
    return as_csv([*headers, *rows[1:]])


def roster(ids, *forms):
    """The first question has the ties, and any other has them reversed."""
    header = ["age", "who", "group", *(form.format(i) for form in forms for i in ids)]
    ways = [ARCS, [arc[::-1] for arc in ARCS]][: len(forms)]
    cells = [[int((i, j) in arcs) for arcs in ways for j in range(6)] for i in range(6)]
    return [header, *([AGES[i], ids[i], GROUPS[i], *cells[i]] for i in range(6))]


FORMS = {
    "ordinals": lambda ids: headed(
        wide(ids), ["pupil", *COLUMNS, "Best friend", "Second best friend", "Third friend"]
    ),
    "letters": lambda ids: headed(wide(ids), ["id", *COLUMNS, "friend_a", "friend_b", "friend_c"]),
    "initials": lambda ids: as_csv(wide(ids, "f{}")),
    "google": lambda ids: headed(
        listed(ids, ";".join), ["What is your name?", "Who are your friends?", *COLUMNS]
    ),
    "surveymonkey": lambda ids: headed(
        [[f"R{k}", *row] for k, row in enumerate(wide(ids))],
        ["Respondent ID", "Your name", *COLUMNS, "Name three friends", "", ""],
        ["", *["Response"] * 3, "One", "Two", "Three"],
    ),
    "roster": lambda ids: as_csv([row[2], row[0], row[1], *row[3:]] for row in roster(ids, "{}")),
    "roster, names last": lambda ids: as_csv([r[0], *r[2:], r[1]] for r in roster(ids, "{}")),
    "roster with a prefix": lambda ids: as_csv(roster(ids, "friend_{}")),
    "roster with brackets": lambda ids: as_csv(roster(ids, "Friends [{}]")),
    "columns": lambda ids: as_csv(wide(ids)),
    "other names": lambda ids: as_csv(wide(ids, "Wahl {}", "NA", "Kind"), delimiter=";"),
    "a number inside": lambda ids: as_csv(wide(ids, "nom{}_id", "none")),
    "reversed": lambda ids: as_csv(row[::-1] for row in wide(ids)),
    "short rows": lambda ids: "\n".join(r.rstrip(",") for r in as_csv(wide(ids)).splitlines()),
    "pandas": lambda ids: pd.DataFrame(wide(ids, gap=None)[1:], columns=wide(ids)[0]).to_csv(),
    "semicolons in a cell": lambda ids: as_csv(listed(ids, "; ".join)),
    "lines in a cell": lambda ids: as_csv(listed(ids, "\n".join, "Q2"), delimiter=";"),
    "qualtrics": lambda ids: as_csv(qualtrics(ids)),
    "qualtrics, tabs": lambda ids: as_csv(qualtrics(ids), delimiter="\t").encode("utf-16"),
    "qualtrics, excel": lambda ids: workbook({"one": qualtrics(ids, False)}, index=False),
}


@pytest.mark.parametrize("ids", [WORDS, NUMBERS, FULL_NAMES], ids=["words", "numbers", "commas"])
@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_ties_and_the_attributes(tmp_path, form, ids):
    network = read(tmp_path, FORMS[form](ids), columns=COLUMNS)
    assert_ties(network, ids)
    assert_attributes(network)
    assert not network.warnings


@pytest.mark.parametrize("ids", [WORDS, NUMBERS], ids=["words", "numbers"])
@pytest.mark.parametrize(
    "join", [", ".join, ",".join, " ".join, "|".join, " and ".join, " & ".join, str]
)
def test_a_list_in_one_cell(tmp_path, ids, join):
    assert_ties(read(tmp_path, as_csv(row[:2] for row in listed(ids, join))), ids)


def test_a_matrix_with_its_labels_on_the_right(tmp_path):
    network = read(tmp_path, "c,b,a,\n,x,,a\nx,,x,b\n,,,c\n")
    assert pairs(network) == [("a", "b"), ("b", "a"), ("b", "c")]


def test_a_roster_of_two_questions(tmp_path):
    text = as_csv(roster(NUMBERS, "likes_{}", "likes_not_{}"))
    with pytest.raises(InputError, match="1 'likes', 2 'likes_not'"):
        read(tmp_path, text)
    assert_ties(read(tmp_path, text, relation="likes"), NUMBERS)
    assert pairs(read(tmp_path, text, relation=2)) == sorted((b, a) for a, b in ties(NUMBERS))


@pytest.mark.parametrize(
    "text",
    ["id,friend1,friend2\n1,2,3\n2,1,\n3,,\nTotal,3,3\n", "from,to\n1,2\n1,3\n2,1\nTotal,\n"],
)
def test_a_row_of_totals_is_nobody(tmp_path, text):
    network = read(tmp_path, text)
    assert (pairs(network), network.n_nodes) == ([(1, 2), (1, 3), (2, 1)], 3)
    assert "'Total'" in network.warnings[0]


@pytest.mark.parametrize("code", [0, 999])
def test_a_number_that_may_stand_for_nobody(tmp_path, code):
    text = f"ego,alter\n1,2\n2,{code}\n3,1\n4,{code}\n"
    with pytest.raises(InputError, match=rf"no_tie_codes = \[{code}\]"):
        read(tmp_path, text)
    assert read(tmp_path, f"{text}{code},1\n").n_nodes == 5


def test_dyads_with_several_columns_of_ties(tmp_path):
    text = "i,j,friend,advice\n1,2,1,0\n2,1,0,1\n1,3,1,1\n3,1,0,0\n2,3,0,0\n3,2,1,0\n"
    assert pairs(read(tmp_path, text, relation="advice")) == [(1, 3), (2, 1)]


def test_a_survey_beside_a_node_table(tmp_path):
    text = as_csv([row[0], *row[3:]] for row in wide(WORDS)[:-1])
    network = read(tmp_path, text, lines([("id", *COLUMNS), *people(WORDS)]), COLUMNS)
    assert_ties(network, WORDS)
    assert_attributes(network)
    assert "no row for 1 node ('Flo')" in network.warnings[0]
    both = as_csv(qualtrics(NUMBERS))
    assert_attributes(read(tmp_path, both, both, COLUMNS, id="Q1"))


def test_a_large_survey_with_scales_among_its_questions(tmp_path):
    rng = np.random.default_rng(1)
    named = np.array([rng.choice(700, 3, replace=False) + 1 for _ in range(700)])
    table = pd.DataFrame(np.c_[named, rng.integers(1, 6, (700, 4))], range(1, 701))
    table.columns = ["Q1_1", "Q1_2", "Q1_3", "Q2_1", "Q2_2", "Q2_3", "Q2_4"]
    network = read(tmp_path, table.to_csv(index_label="id"), loops=True)
    assert pairs(network) == sorted((i, j) for i, row in enumerate(named.tolist(), 1) for j in row)


@pytest.mark.parametrize("nodes", [None, "id,x\n1,5\n2,6\n"], ids=["survey", "node table"])
def test_nominees_who_have_no_row(tmp_path, nodes):
    text = "from,to\n1,2\n1,7\n2,1\n" if nodes else "id,x,friend1,friend2\n1,5,2,7\n2,6,1,\n"
    with pytest.raises(InputError, match=r'ids: 7 \(see .*network\.unlisted to "keep", "drop"'):
        read(tmp_path, text, nodes, ["x"])
    for keys in ({"unlisted": "drop"}, {"no_tie_codes": [7]}):
        dropped = read(tmp_path, text, nodes, ["x"], **keys)
        assert (pairs(dropped), dropped.attributes["x"].tolist()) == ([(1, 2), (2, 1)], [5, 6])
    for way, silent in (("keep", []), ("non_respondents", [2])):
        kept = read(tmp_path, text, nodes, ["x"], unlisted=way)
        assert (pairs(kept), kept.non_respondents.tolist()) == ([(1, 2), (1, 7), (2, 1)], silent)
        np.testing.assert_array_equal(kept.attributes["x"], [5, 6, np.nan])


def test_waves_and_non_respondents(tmp_path):
    text = "id,wave,absent,friend1,friend2\n1,1,0,2,3\n2,1,0,1,\n3,1,0,,\n1,2,0,3,\n2,2,1,,\n"
    network = read(tmp_path, text, where={"wave": 2}, non_respondents="absent")
    assert (pairs(network), network.n_nodes, network.non_respondents) == ([(1, 3)], 3, [1])


def test_columns_that_a_key_names(tmp_path):
    text = "who,age,best,next\na,9,b,c\nb,8,a,\nc,9,,\n"
    network = read(tmp_path, text, columns=["age"], target=["best", "next"])
    assert pairs(network) == [("a", "b"), ("a", "c"), ("b", "a")]


def test_numbers_in_the_names_of_columns(tmp_path):
    waves = "id,friend1_w1,friend2_w1,friend1_w2,friend2_w2\n1,2,3,3,\n2,1,,3,1\n3,,,,\n"
    assert pairs(read(tmp_path, waves, relation="friend_w2")) == [(1, 3), (2, 1), (2, 3)]
    lists = "id,friends_t1,friends_t2\n1,2;3,3\n2,1,3;1\n3,,\n"
    assert pairs(read(tmp_path, lists, relation="friends_t2")) == [(1, 3), (2, 1), (2, 3)]
    questions = "Q1,Q2,Q3,Q4\nal,f,bo,cy\nbo,m,al,\ncy,f,,\n"
    assert pairs(read(tmp_path, questions, columns=["Q2"])) == [
        ("al", "bo"),
        ("al", "cy"),
        ("bo", "al"),
    ]
    of_alters = "id,friend1,friend1_sex,friend2,friend2_sex\n1,2,f,3,m\n2,1,m,,\n3,,,,\n"
    assert pairs(read(tmp_path, of_alters)) == [(1, 2), (1, 3), (2, 1)]


def test_two_modes(tmp_path):
    text = "id,age,choice1,choice2\na,9,chess,choir\nb,8,choir,\nc,9,,\n"
    network = read(tmp_path, text, columns=["age"], bipartite=True)
    assert (network.n_first_mode, network.arcs.tolist()) == (3, [[0, 3], [0, 4], [1, 4]])


def test_an_edge_list_with_several_receivers_to_a_row(tmp_path):
    text = "from,to,day\na,b; c,1\nb,a,1\na,d,2\n"
    assert pairs(read(tmp_path, text)) == [("a", "b"), ("a", "c"), ("a", "d"), ("b", "a")]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("from,to\nJo Ann,Bo\nAnn,Jo Ann\nBo,Ann Lee\n", ("Bo", "Ann Lee")),
        ('from,to\n"Ash, Jo","Bay, Jo"\nJo,"Ash, Jo"\n', ("Ash, Jo", "Bay, Jo")),
        ("from,to,x1,x2\n1,2,3,1\n2,3,1,2\n3,1,2,3\n", (1, 2)),
        ("from,to\nYork,Bath\nBath,New York\n", ("Bath", "New York")),
        ("i;j;km\n1;2;1,2\n2;3;3,1\n3;1;2,3\n", (1, 2)),
    ],
)
def test_an_edge_list_is_no_survey(tmp_path, text, expected):
    found = pairs(read(tmp_path, text))
    assert (len(found), expected in found) == (text.count("\n") - 1, True)


@pytest.mark.parametrize("ids", [WORDS, NUMBERS], ids=["words", "numbers"])
@pytest.mark.parametrize("between", [" ", "\t", ";", ", "])
@pytest.mark.parametrize("order", [1, -1])
def test_an_adjacency_list(tmp_path, ids, between, order):
    rows = [[ego, *named] for ego, named in zip(ids, alters(ids), strict=True)][::order]
    assert_ties(read(tmp_path, lines(rows, between)), ids)
    for mark in (":", " ->"):
        text = lines([f"{r[0]}{mark} " + between.join(map(str, r[1:]))] for r in rows)
        assert_ties(read(tmp_path, text), ids)


@pytest.mark.parametrize(
    "graph", [nx.gnp_random_graph(300, 0.02, 1, True), nx.cycle_graph(4, nx.DiGraph)]
)
def test_the_adjacency_list_of_networkx(tmp_path, graph):
    nx.write_adjlist(graph, content := io.BytesIO())
    network = read(tmp_path, content.getvalue())
    assert (pairs(network), network.n_nodes) == (sorted(graph.edges), len(graph))


def test_a_list_that_could_be_ties_with_weights(tmp_path):
    text = "1 2 3\n2 3\n3 1 2\n"
    with pytest.raises(InputError, match='layout = "lists"'):
        read(tmp_path, text)
    assert len(read(tmp_path, text, layout="lists").arcs) == 5
    assert len(read(tmp_path, "a b c\nb a c\nc a b\n").arcs) == 6


@pytest.mark.parametrize(
    ("ids", "between", "kind"),
    [
        (WORDS, " ", "pp"),
        (NUMBERS, " ", "pp"),
        (FULL_NAMES, "\t", "works with"),
        (NUMBERS, "\t", "x"),
    ],
)
def test_sif(tmp_path, ids, between, kind):
    by_tie = [*((a, kind, b) for a, b in ties(ids)), [ids[5]]]
    by_ego = [[ego, kind, *a] if a else [ego] for ego, a in zip(ids, alters(ids), strict=True)]
    for rows in (by_tie, by_ego[::-1]):
        assert_ties(read(tmp_path, lines(rows, between)), ids)


def test_two_columns_whose_lists_are_joined_by_and(tmp_path):
    assert_ties(read(tmp_path, as_csv(row[:2] for row in listed(WORDS, " and ".join))), WORDS)


@pytest.mark.parametrize(
    "answers",
    [
        {"friends": ["Bob;Cy", "Cy", "Ann"]},
        {"friend_Ann": [0, 0, 1], "friend_Bob": [1, 0, 0], "friend_Cy": [1, 1, 0]},
    ],
    ids=["lists", "roster"],
)
def test_an_ordered_category_of_a_survey_keeps_its_order(tmp_path, answers):
    levels = ["low", "mid", "high"]
    band = pd.Categorical(["high", "low", "mid"], levels, ordered=True)
    survey = pd.DataFrame({"name": WORDS[:3], "Band": band, **answers})
    network = read(tmp_path, survey.to_parquet(), columns=["band"])
    assert pairs(network) == [("Ann", "Bob"), ("Ann", "Cy"), ("Bob", "Cy"), ("Cy", "Ann")]
    assert network.level_orders["band"] == levels
