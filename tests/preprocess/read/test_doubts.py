"""With no key set a file is read rightly, or refused with lines that each settle the doubt."""

import json
import re
import tomllib

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from ergm_kernels.counting.statistics import statistics
from pipeline.config.load import validate
from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.encode import encode
from pipeline.preprocess.graph import problem_task
from pipeline.preprocess.read import network_from_object, read_covariate
from tests.preprocess.read.files import lines, pairs, read, save, unobserved

ARCS = [(1, 2), (1, 3), (2, 1), (3, 4), (4, 2), (5, 1)]
OTHERS = [(2, 4), (3, 1), (4, 3)]
ONCE = [(1, 2), (1, 3), (2, 3), (2, 4), (3, 5), (4, 5)]
BOTH = sorted([*ONCE, *(tie[::-1] for tie in ONCE)])
NAMES = dict(enumerate(["", "eve", "bob", "dan", "ann", "cy"]))
# What a run of an earlier release is given, so that its files read as they did.
AS_WRITTEN = {
    "directed": True,
    "lookalikes": "keep",
    "accept": ["blanks", "codes", "every_row", "merged", "order", "totals", "weights"],
}


def table(rows, *more):
    return lines([("from", "to", *more), *rows])


def with_cell(rows, *cells):
    return [(*row, *cells) for row in rows]


def named(rows):
    return [(NAMES[a], NAMES[b]) for a, b in rows]


def matrix(arcs, cells=None):
    frame = pd.DataFrame(0, range(1, 6), range(1, 6), dtype=object)
    for pair, value in (dict.fromkeys(arcs, 1) | (cells or {})).items():
        frame.loc[pair] = value
    return frame.to_csv()


def row_of(node, value):
    return {(node, other): value for other in range(1, 6)}


def gexf(ties):
    nodes = "".join(f'<node id="{node}"/>' for node in range(1, 6))
    edges = "".join(f'<edge source="{a}" target="{b}" start="{t}" end="{t}"/>' for a, b, t in ties)
    return f'<gexf><graph defaultedgetype="directed">{nodes}{edges}</graph></gexf>'


def offered(error):
    """The keys of each line that a refusal offers."""
    line = r'network\.([\w.]+ = (?:\[.*?\]|\{.*?\}|".*?"|[\w-]+))'
    sentences = re.split(r"(?<=\.) | or ", str(error.value))
    return [tomllib.loads("\n".join(f)) for text in sentences if (f := re.findall(line, text))]


TWO_WAVES = with_cell(ARCS, 1) + with_cell([*OTHERS, *ARCS[:2]], 2)
COUNTS = with_cell(ARCS, 3) + with_cell(OTHERS, 0)
MANY_COUNTS = [(*ARCS[k % 6], k + 1) for k in range(40)] + with_cell(OTHERS, 0)
KINDS = with_cell(ARCS, "like") + with_cell(OTHERS, "hate")
# The number of ties under each offered line, and as the file is written.
DOUBTS = {
    "symmetric matrix": (matrix(BOTH), [6, 12], 12),
    "both ways": ("# Directed graph\n" + lines(BOTH), [6, 12], 12),
    "symmetric where known": (matrix([*BOTH, (1, 4), (4, 1)], row_of(5, "NA")), [7, 12], 12),
    "triangle": (matrix(ONCE), [6, 6], 6),
    "lower id first": (table(ONCE), [6, 6], 6),
    "higher id first": (table(tie[::-1] for tie in ONCE), [6, 6], 6),
    "n9 before n10": (table((f"n{a + 7}", f"n{b + 7}") for a, b in ONCE), [6, 6], 6),
    "kinds": (table(KINDS, "relation"), [6, 9], 9),
    "kinds by another name": (table(KINDS, "feeling"), [6, 9], 9),
    "kinds as a value": (table(KINDS, "value"), [6, 9], 9),
    "waves": (table(TWO_WAVES, "wave"), [6, 9], 9),
    "waves by another name": (table(TWO_WAVES, "visit"), [6, 9], 9),
    "waves with no header": (lines(TWO_WAVES), [6, 9], 9),
    "times": (gexf(TWO_WAVES), [9], 9),
    "zero": (table(COUNTS, "emails"), [6, 9], 9),
    "zero among many counts": (table(MANY_COUNTS, "emails"), [6, 9], 9),
    "signs": (table(with_cell(ARCS, 1) + with_cell(OTHERS, -1), "rating"), [6, 9], 9),
    "NA for a count": (table(with_cell(ARCS, 2) + with_cell(OTHERS, "NA"), "calls"), [6, 9], 9),
    "no weight": (table(with_cell(ARCS, 2) + with_cell(OTHERS, ""), "weight"), [6, 9], 9),
    "-99": (table([*ARCS, (2, -99), (3, -99)]), [6, 8], 8),
    "999": (table([*ARCS, (2, 999), (3, 999)]), [6, 8], 8),
    "-99 among names": (table([*named(ARCS), ("bob", -99)]), [6, 7], 7),
    "0 fills spare rows": (table([*ARCS, (2, 0), (4, 0), (4, 0)]), [6, 8], 8),
    "999 among names": (table([*named(ARCS), ("bob", 999)]), [6, 7], 7),
    "no answer": (table([*named(ARCS), ("bob", "No answer")]), [6, 7], 7),
    "a total": (table([*named(ARCS), ("Total", 6)]), [7], 7),
    "a word among numbers": (table([*ARCS, (2, "refused")]), [6, 7], 7),
    "NA sends": (table([*named(ARCS), ("NA", "bob")]), [7], 7),
    "case": (table([*named(ARCS), ("Eve", "bob")]), [6, 7], 7),
    "a full stop": (table([*named(ARCS), ("eve.", "bob")]), [6, 7], 7),
    "zeros in front": (table([*ARCS, ("01", 2)]), [6, 7], 7),
    "gap among zeros": (matrix(ARCS, {(2, 3): ""}), [6, 6], 6),
}


@pytest.mark.parametrize("doubt", DOUBTS)
def test_each_offered_line_settles_the_doubt(tmp_path, doubt):
    text, counts, as_written = DOUBTS[doubt]
    with pytest.raises(InputError) as error:
        read(tmp_path, text)
    assert [len(read(tmp_path, text, **keys).arcs) for keys in offered(error)] == counts
    assert len(read(tmp_path, text, **AS_WRITTEN).arcs) == as_written


@pytest.mark.parametrize(
    "text",
    [
        table([(*tie, k) for k, tie in enumerate(ARCS)], "row"),
        table([(*tie, tie[0] % 2) for tie in ARCS], "ego_smokes"),
        table([(*tie, "fm"[tie[1] % 2]) for tie in ARCS], "target_type"),
        table([(*tie, ["", "", "", "", "late", "moved"][k]) for k, tie in enumerate(ARCS)], "note"),
        table([(*tie, 1 + k % 2) for k, tie in enumerate(ARCS)], "calls"),
        table(with_cell(ARCS, "NA"), "weight"),
        table(with_cell(ARCS, 2020), "year"),
        gexf(with_cell(ARCS, 2020)),
        "*Vertices 5\n*Arcs\n" + lines(ONCE, " "),
    ],
    ids=range(9),
)
def test_no_doubt(tmp_path, text):
    network = read(tmp_path, text)
    assert (network.directed, len(network.arcs), len(network.unobserved)) == (True, 6, 0)


def test_undirected_ties_in_an_order_that_the_ids_do_not_show(tmp_path):
    with pytest.raises(InputError, match="order of the nodes"):
        read(tmp_path, table(named(ONCE)), "id" + "\n".join(NAMES.values()))
    for graph in (nx.florentine_families_graph(), nx.les_miserables_graph()):
        frame = nx.to_pandas_edgelist(graph)
        frame = frame.sample(frac=1, random_state=0) if len(frame) > 40 else frame
        with pytest.raises(InputError, match="looks undirected"):
            network_from_object(frame, None, NetworkSettings(), [])


def problem(folder, terms, **keys):
    config = validate({"network": keys, "model": {"terms": terms}}, folder, "model")
    return problem_task(config, to_fit=False).compute(scheduler="sync")[0]


@pytest.mark.parametrize(
    "text",
    [
        "*Vertices 5\n*Edges\n" + lines(ONCE, " "),
        "\n".join(nx.generate_graphml(nx.Graph(ONCE))),
        "\n".join(nx.generate_gml(nx.Graph(ONCE))),
        json.dumps({"directed": False, "links": ONCE}),
        "%%MatrixMarket matrix coordinate pattern symmetric\n5 5 6\n"
        + lines((tie[::-1] for tie in ONCE), " "),
    ],
    ids=range(5),
)
def test_a_file_that_says_it_is_undirected_is_believed(tmp_path, text):
    edges = save(tmp_path, "edges", text)
    for terms in ("edges + triangle", ["Edge"]):
        ties = problem(tmp_path, terms, edges=edges).ties
        assert (ties.directed, len(ties.arcs)) == (False, 6)
    with pytest.raises(InputError, match=r"says that it is undirected.*directed = true"):
        problem(tmp_path, ["Arc", "Reciprocity"], edges=edges)
    assert len(problem(tmp_path, ["Arc"], edges=edges, directed=True).ties.arcs) == 12


def graph_of(rows, name, kind=nx.DiGraph):
    return kind([(a, b, {name: value}) for a, b, value in rows])


def keyed(rows):
    graph = nx.MultiDiGraph()
    graph.add_edges_from((a, b, key, {}) for a, b, key in rows)
    return graph


@pytest.mark.parametrize(
    ("given", "key"),
    [
        (nx.to_numpy_array(nx.Graph(ONCE)), "directed"),
        (nx.to_scipy_sparse_array(nx.Graph(ONCE)), "directed"),
        (pd.DataFrame(TWO_WAVES, columns=["from", "to", "wave"]), "where"),
        (graph_of(KINDS, "feeling"), "where"),
        (keyed(KINDS), "where"),
        (graph_of(COUNTS, "emails"), "weight"),
        (nx.DiGraph([*ARCS, (2, -99)]), "accept"),
        (nx.DiGraph([*named(ARCS), ("Eve", "bob")]), "lookalikes"),
    ],
    ids=range(8),
)
def test_objects_are_doubted_as_files_are(given, key):
    with pytest.raises(InputError, match=rf"network\.{key} = "):
        network_from_object(given, None, NetworkSettings(), [])


def test_a_weight_of_na_is_unobserved(tmp_path):
    rows = with_cell(ARCS, 2.0) + with_cell(OTHERS, np.nan)
    frame = pd.DataFrame(rows, columns=["from", "to", "weight"])
    texts = (table(rows, "weight"), "*Vertices 5\n*Arcs\n" + lines(rows, " "))
    for given in (frame, graph_of(rows, "weight"), *(save(tmp_path, t[1], t) for t in texts)):
        network = network_from_object(given, None, NetworkSettings(), [])
        assert (pairs(network), unobserved(network)) == (ARCS, OTHERS)
        assert len(network_from_object(given, None, NetworkSettings(**AS_WRITTEN), []).arcs) == 9


def test_a_blank_row_among_zeros_is_unobserved(tmp_path):
    text = matrix(ARCS, row_of(5, ""))
    assert unobserved(read(tmp_path, text)) == [(5, 1), (5, 2), (5, 3), (5, 4)]
    for keys in (AS_WRITTEN, {"no_tie_codes": [""]}):
        assert unobserved(read(tmp_path, text, **keys)) == []


def test_a_pupil_with_no_row_did_not_answer(tmp_path):
    survey, nodes = "id,wave,friend1,friend2\n1,1,2,4\n2,1,1,\n3,1,,\n", "id\n1\n2\n3\n4\n"
    assert read(tmp_path, survey, nodes).non_respondents.tolist() == [3]
    assert read(tmp_path, survey, nodes, **AS_WRITTEN).non_respondents.tolist() == []
    waves = survey + "1,2,3,\n4,2,1,\n"
    assert read(tmp_path, waves, where={"wave": 2}).non_respondents.tolist() == [1, 2]
    with pytest.raises(InputError, match=r"several rows for '1'.*where"):
        read(tmp_path, waves)


@pytest.mark.parametrize("strength", [1, 2])
def test_structural_zeros_are_forbidden(tmp_path, strength):
    absent = row_of(5, 10) | {(other, 5): 10 for other in range(1, 5)}
    edges = save(tmp_path, "wave", matrix(ARCS[:5], absent | {(1, 2): strength}))
    for keys in ({}, {"min_weight": 1}):
        with pytest.raises(InputError) as error:
            problem(tmp_path, ["Arc"], edges=edges, **keys)
        assert {"forbidden_codes": [10]} in offered(error)
    found = problem(tmp_path, "edges + mutual", edges=edges, forbidden_codes=[10])
    assert found.fixed[-1] == -np.inf
    network = read(tmp_path, edges.read_text(), forbidden_codes=[10])
    assert set(map(tuple, network.ids[network.forbidden].tolist())) == set(absent) - {(5, 5)}
    assert pairs(network) == ARCS[:5]


AGES = "id,age\n" + lines((node, 20 + node) for node in range(1, 6))


@pytest.mark.parametrize("last", ["Total,115\n", "Summe,115\n", "Sum,115\nMean,23\n"])
def test_totals_of_a_node_table_are_no_nodes(tmp_path, last):
    by_name = "id,age\n" + lines((NAMES[node], 20 + node) for node in range(1, 6))
    for edges, nodes in ((table(ARCS), AGES), (table(named(ARCS)), by_name)):
        assert read(tmp_path, edges, nodes + last, ["age"]).attributes["age"].sum() == 115
        assert read(tmp_path, edges, nodes + last, **AS_WRITTEN).n_nodes > 5


@pytest.mark.parametrize("nodes", ["age\n5\n6\n7\n", ",age\n0,5\n1,6\n2,7\n"])
def test_rows_that_could_count_from_0_or_1(tmp_path, nodes):
    edges = "2 1\n"
    with pytest.raises(InputError) as error:
        read(tmp_path, edges, nodes, ["age"], id=None if nodes[0] == "," else False)
    senders = []
    for keys in offered(error):
        network = read(tmp_path, edges, nodes, ["age"], **keys)
        senders.append(network.attributes["age"][network.arcs[0, 0]])
    assert senders == [7, 6]


@pytest.mark.parametrize("ids", ["ids\n3\n1\n2", "who\nAnna\nBob\nCyril"])
def test_rows_are_not_joined_by_position_against_their_names(tmp_path, ids):
    edges = ",ann,bo,cy\nann,0,1,0\nbo,0,0,1\ncy,1,0,0\n"
    nodes = lines(zip(ids.split(), ["age", 5, 6, 7], strict=True))
    with pytest.raises(InputError, match=r"network\.id = false"):
        read(tmp_path, edges, nodes, ["age"])
    assert read(tmp_path, edges, nodes, ["age"], id=False).attributes["age"].tolist() == [5, 6, 7]
    found = read(tmp_path, edges, "sex,pupil,age\nf,cy,7\nf,ann,5\nm,bo,6\n", ["age"])
    assert found.attributes["age"].tolist() == [5, 6, 7]


def attribute(folder, cells, kind, **keys):
    nodes = lines([("id", "x"), *enumerate(cells, 1)], ";")
    return encode(read(folder, table(ARCS), nodes, ["x"], **keys), "x", kind)


@pytest.mark.parametrize(
    ("cells", "kind"),
    [
        ([21, -99, 30, 25, 40], "continuous"),
        ([21, -1, 30, 25, 40], "continuous"),
        ([21, 999, 30, 25, 40], "continuous"),
        ([-1.5, -999, 0.3, 2, 1], "continuous"),
        (["1,5", -99, "2,5", 2, 1], "continuous"),
        ([1, 99, 2, 2, 1], "categorical"),
        (["a", "?", "b", "b", "a"], "categorical"),
    ],
)
def test_a_code_for_no_answer(tmp_path, cells, kind):
    with pytest.raises(InputError) as error:
        attribute(tmp_path, cells, kind)
    assert [attribute(tmp_path, cells, kind, **keys).missing for keys in offered(error)] == [1, 0]


@pytest.mark.parametrize("cells", [[-1, 0, 1, 1, 0], [-9, -3, 4, 9, 0], [45, 99, 70, 12, 88]])
def test_numbers_that_are_no_codes(tmp_path, cells):
    assert attribute(tmp_path, cells, "continuous").values.tolist() == cells


def test_levels_that_differ_in_case(tmp_path):
    cells = ["Female", "female", "male", "Female", "MALE "]
    found = attribute(tmp_path, cells, "categorical")
    assert (found.levels[0], found.values.tolist()) == ("Female", [0, 0, 1, 0, 1])
    assert len(attribute(tmp_path, cells, "set").levels) == 2
    assert len(attribute(tmp_path, cells, "categorical", **AS_WRITTEN).levels) == 4
    with pytest.raises(InputError) as error:
        attribute(tmp_path, "AaBBA", "categorical")
    found = [attribute(tmp_path, "AaBBA", "categorical", **keys) for keys in offered(error)]
    assert [len(each.levels) for each in found] == [2, 3]


def test_ids_that_look_alike_may_be_known_to_differ(tmp_path):
    assert read(tmp_path, "from,to\nab,AB\n", "id\nab\nAB\n").n_nodes == 2
    assert read(tmp_path, "from,to\na,A\nb,A\n", bipartite=True).n_nodes == 3
    merged = read(tmp_path, "from,to\nANN,bo\n", "who\nAnn\nBo\n", lookalikes="merge")
    assert pairs(merged) == [("Ann", "Bo")]


def test_a_full_width_digit_is_no_new_node(tmp_path):
    text = "from,to\n１,2\n2,1\n"
    with pytest.raises(InputError, match=r"network\.lookalikes"):
        read(tmp_path, text)
    assert read(tmp_path, text, lookalikes="merge").n_nodes == 2


DISTANCES = [(a, b, a + b) for a in range(1, 6) for b in range(a + 1, 6)]


def covariate(folder, text, **keys):
    network = read(folder, table(ARCS))
    settings = NetworkSettings(covariates={"km": {"file": save(folder, "km", text), **keys}})
    found, values, _ = read_covariate("km", network, settings)
    return dict(zip(map(tuple, network.ids[found].tolist()), values.tolist(), strict=True))


def test_a_distance_given_once_counts_both_ways(tmp_path):
    one_way = {(a, b): km for a, b, km in DISTANCES}
    both = one_way | {(b, a): km for a, b, km in DISTANCES}
    turned = [(b, a, km) if km % 2 else (a, b, km) for a, b, km in DISTANCES]
    for text in (table(DISTANCES, "km"), table(turned, "km"), matrix([], one_way)):
        assert covariate(tmp_path, text) == both
    assert covariate(tmp_path, table(DISTANCES, "km"), symmetric=False) == one_way
    with pytest.raises(InputError, match="symmetric = true"):
        covariate(tmp_path, table(DISTANCES[1:], "km"))
    assert len(covariate(tmp_path, table(DISTANCES[1:], "km"), symmetric=True)) == 18
    with pytest.raises(InputError, match="two values"):
        covariate(tmp_path, table([(1, 2, 3), (2, 1, 4)], "km"), symmetric=True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("from,to,km\n", "Covariate km.*no rows"),
        ("from,to,km\n1,2,NA\n", "Covariate km.*line 2.*NA"),
        ("from,to,km\n1,2,4\n3,1,-99\n", "Covariate km.*-99"),
        ("from,to,km,hours\n1,2,3,4\n", r"covariates\.km\.weight"),
    ],
)
def test_a_bad_covariate_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        covariate(tmp_path, text)


def test_edgecov_names_its_column(tmp_path):
    hours = table([(1, 2, 30, 2), (2, 1, 30, 5), (2, 3, 10, 1)], "km", "hours")
    files = {"edges": save(tmp_path, "e", table(ARCS))}
    files["covariates"] = {"trip": save(tmp_path, "trip", hours)}
    found = problem(tmp_path, 'edgecov(trip, "km") + edgecov(trip, attrname="hours")', **files)
    assert found.labels == ["edgecov.km", "edgecov.hours"]
    assert statistics(found.ties.graph(), found.model).tolist() == [60, 7]
