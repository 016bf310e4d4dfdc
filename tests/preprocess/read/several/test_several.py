"""Several networks, however they are given, against the sets that they were written from."""

from itertools import pairwise

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import pipeline
from pipeline.config.network import Given, NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.encode import encode
from pipeline.preprocess.hubs import remove_hubs
from pipeline.preprocess.read import network_from_object, read_covariate, read_network
from tests.preprocess.read.files import FIXTURES, save

# Di joins and then has no tie, and Ann leaves.
TIES = {
    "2": [("Ann", "Bo"), ("Bo", "Cy"), ("Cy", "Ann")],
    "9": [("Ann", "Di"), ("Bo", "Ann"), ("Di", "Cy")],
    "10": [("Cy", "Bo")],
}
AGES = {
    "2": {"Ann": 11, "Bo": 12, "Cy": 13},
    "9": {"Ann": 21, "Bo": 22, "Cy": 23, "Di": 24},
    "10": {"Bo": 32, "Cy": 33, "Di": 34},
}
EVERYONE = ["Ann", "Bo", "Cy", "Di"]
LONG = pd.DataFrame([(w, *t) for w in sorted(TIES) for t in TIES[w]], None, ["wave", "from", "to"])
PEOPLE = pd.DataFrame(
    [(w, *person) for w in sorted(AGES) for person in AGES[w].items()], None, ["wave", "id", "age"]
)
SEXES = pd.DataFrame({"id": EVERYONE, "sex": list("FMMF")})


def graphs(kind=nx.DiGraph):
    found = {wave: kind(ties, year=2000 + int(wave)) for wave, ties in TIES.items()}
    for wave, graph in found.items():
        graph.add_nodes_from((name, {"age": age}) for name, age in AGES[wave].items())
    return found


def by_wave(table):
    return {wave: table[table.wave == wave].drop(columns="wave") for wave in TIES}


def read(ties, nodes=None, columns=(), series=False, **keys):
    return network_from_object(ties, nodes, NetworkSettings(**keys), columns, series)


def each(network, pairs=None):
    """The pairs of ids in each network, which by default are its ties."""
    pairs, stack = network.arcs if pairs is None else pairs, network.stack
    ends = stack.network_of[pairs]
    assert (ends[:, 0] == ends[:, 1]).all()
    return [
        sorted(map(tuple, network.ids[pairs[ends[:, 0] == k]].tolist()))
        for k in range(len(stack.names))
    ]


def values(network, column=None):
    """The ids in each network, with their values of a column."""
    own = [network.stack.network_of == k for k in range(len(network.stack.names))]
    if column is None:
        return [network.ids[nodes].tolist() for nodes in own]
    return [dict(zip(network.ids[n], network.attributes[column][n], strict=True)) for n in own]


def survey():
    named = [
        ";".join(b for a, b in TIES[w] if a == ego) for w, ego in PEOPLE[["wave", "id"]].values
    ]
    return PEOPLE.assign(friends=named)


FORMS = {
    "graphs": lambda: (graphs(), None, {}),
    "igraphs": lambda: ([igraph.Graph.from_networkx(g) for g in graphs().values()], None, {}),
    "a table each": lambda: (list(by_wave(LONG).values()), list(by_wave(PEOPLE).values()), {}),
    "tables by name": lambda: (by_wave(LONG), dict(sorted(by_wave(PEOPLE).items())), {}),
    "long nodes": lambda: (by_wave(LONG), PEOPLE, {"by": "wave"}),
    "long": lambda: (LONG, PEOPLE, {"by": "Wave"}),
    "long and shared": lambda: (LONG, [SEXES, PEOPLE], {"by": "wave"}),
    "survey": lambda: (survey(), None, {"by": "wave", "target": "friends", "layout": "lists"}),
}


@pytest.mark.parametrize("series", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_networks(form, series):
    ties, nodes, keys = FORMS[form]()
    network = read(ties, nodes, ["age"], series, **keys)
    assert each(network) == list(TIES.values())
    assert values(network, "age") == list(AGES.values())
    people = [EVERYONE.index(name) for name in network.ids] if series else list(range(10))
    assert network.stack.person_of.tolist() == people
    assert network.stack.attributes["n"].tolist() == [3, 4, 3]
    said = "4 people by id: 1 join and 1 leave" if series else "a sample of 3 networks"
    assert said in network.notes[-1]


def test_plain_terms_are_the_sums_over_the_networks():
    parts = [nx.gnp_random_graph(n, 0.4, seed=n) for n in (6, 9, 12)]
    counts = pipeline.summary(parts, "edges + triangle", quiet=True)
    assert counts.tolist() == [
        sum(map(nx.number_of_edges, parts)),
        sum(sum(nx.triangles(part).values()) / 3 for part in parts),
    ]


def test_files_are_named_by_their_stems_and_may_differ_in_format(tmp_path):
    parts = by_wave(LONG)
    nx.write_graphml(graphs()["9"], tmp_path / "w9.graphml")
    parts["10"].to_parquet(tmp_path / "w10.parquet")
    files = [save(tmp_path, "w2.csv", parts["2"].to_csv()), tmp_path / "w9.graphml"]
    nodes = save(tmp_path, "nodes.csv", PEOPLE.to_csv())
    settings = NetworkSettings(edges=[*files, tmp_path / "w10.parquet"], nodes=nodes, by="wave")
    network = read_network(settings, ["age"], series=True)
    assert network.stack.names == ["w2", "w9", "w10"]
    assert (each(network), values(network, "age")) == (list(TIES.values()), list(AGES.values()))
    with pytest.raises(InputError, match="order of the alphabet: 'w10', 'w2', 'w9'"):
        read(sorted(settings.edges), series=True)


@pytest.mark.parametrize(
    ("names", "keys"),
    [
        (["w2", "w9", "w10"], {}),
        (["30.11.2019", "1.2.2020", "15.10.2020"], {}),
        (["2019 Q4", "2020 Q1", "2020 Q2"], {}),
        (["pre", "post", "later"], {"where": {"wave": ["pre", "post", "later"]}}),
        (pd.Categorical(["pre", "post", "later"], ["pre", "post", "later"], ordered=True), {}),
    ],
)
def test_waves_are_put_in_order_of_time(names, keys):
    waves = pd.Series(names, list(TIES))[LONG.wave].array
    network = read(LONG.assign(wave=waves), series=True, by="wave", **keys)
    assert (network.stack.names, each(network)) == (list(names), list(TIES.values()))


def test_where_leaves_waves_out():
    network = read(LONG, PEOPLE, ["age"], True, by="wave", where={"wave": [10, 9]})
    assert values(network, "age") == [AGES["9"], AGES["10"]]


@pytest.mark.parametrize("nodes", [None, SEXES])
@pytest.mark.parametrize(("ties", "keys"), [(LONG, {"by": "wave"}), (by_wave(LONG), {})])
def test_an_isolate_in_a_wave_of_an_edge_list_has_not_left(ties, keys, nodes):
    network = read(ties, nodes, series=True, **keys)
    assert (values(network), each(network)) == ([EVERYONE] * 3, list(TIES.values()))
    assert any("counts as present in every wave" in note for note in network.notes)


def test_graphs_that_may_have_lost_their_isolates_are_questioned():
    assert not read(graphs(), series=True).warnings
    (warning,) = read(list(map(nx.DiGraph, TIES.values())), series=True).warnings
    assert "no wave has an isolate" in warning


@pytest.mark.parametrize("series", [False, True])
def test_a_shared_table_adds_no_nodes_to_graphs(series):
    network = read(graphs(), SEXES, ["sex"], series)
    sexes = dict(SEXES.values)
    assert values(network, "sex") == [{name: sexes[name] for name in own} for own in AGES.values()]


def test_two_waves_may_share_a_table_for_each_mode():
    ties = pd.DataFrame({"year": [1, 1, 2], "from": list("abb"), "to": list("XXY")})
    people = pd.DataFrame({"id": list("abc"), "age": [1, 2, 3]})
    clubs = pd.DataFrame({"id": list("XY"), "fee": [8, 9]})
    network = read(ties, [clubs, people], ["age", "fee"], True, by="year", bipartite=True)
    assert "".join(network.ids) == "abcabcXYXY"
    assert network.attributes.sum(axis=1).tolist() == [1, 2, 3, 1, 2, 3, 8, 9, 8, 9]


def test_a_table_in_order_describes_matrices_without_labels():
    matrices = [np.eye(3, k=1), np.eye(3, k=-1)]
    network = read(matrices, pd.DataFrame({"x": [5, 6, 7]}), ["x"], True, id=False, directed=True)
    assert values(network, "x") == [{0: 5, 1: 6, 2: 7}] * 2


def test_a_sample_whose_ids_differ_needs_no_column_in_the_node_table():
    ties = pd.DataFrame({"class": list("aab"), "from": [1, 2, 7], "to": [2, 3, 5]})
    nodes = pd.DataFrame({"id": [7, 5, 3, 2, 1], "x": [70, 50, 30, 20, 10]})
    found = values(read(ties, nodes, ["x"], by="class"), "x")
    assert found == [{1: 10, 2: 20, 3: 30}, {5: 50, 7: 70}]


def test_a_category_has_the_same_levels_in_every_network():
    parts = [nx.path_graph(2), nx.path_graph(3), nx.path_graph(2)]
    for part, grades in zip(parts, (["07", "08"], ["K", "K", "08"], [None, None]), strict=True):
        nx.set_node_attributes(part, dict(enumerate(grades)), "grade")
    grades = encode(read(parts, None, ["grade"]), "grade", "categorical")
    assert grades.levels == ["07", "08", "K"]
    np.testing.assert_array_equal(grades.values, [0, 1, 2, 2, 1, np.nan, np.nan])


@pytest.mark.parametrize(
    ("ties", "keys"),
    [
        (LONG[LONG.wave != "9"], {}),
        (LONG.assign(to=LONG.to.where(LONG.wave != "9")), {}),
        (LONG.assign(tie=np.where(LONG.wave == "9", "no", "yes")), {}),
        (LONG.assign(weight=np.where(LONG.wave == "9", 1, 2)), {"min_weight": 2}),
        (by_wave(LONG[LONG.wave != "9"]), {}),
        (by_wave(LONG.assign(weight=np.where(LONG.wave == "9", 1, 2))), {"min_weight": 2}),
        (by_wave(LONG.assign(to=LONG.to.where(LONG.wave != "9", LONG["from"]))), {}),
    ],
)
def test_a_network_may_have_no_ties(ties, keys):
    network = read(ties, PEOPLE, ["age"], by="wave", **keys)
    assert each(network) == [TIES["2"], [], TIES["10"]]
    assert values(network, "age") == list(AGES.values())
    assert "1 network with no ties: '9'." in network.warnings


UNKNOWN = pd.DataFrame({"wave": ["10"], "from": ["Bo"], "to": ["Cy"]})


@pytest.mark.parametrize(
    ("ties", "unobserved"),
    [
        (pd.concat([LONG.assign(weight=1), UNKNOWN]), None),
        (LONG, UNKNOWN),
        (LONG, [[], None, [("Bo", "Cy")]]),
        (LONG, {10: [("Bo", "Cy")]}),
    ],
)
def test_missing_ties_stay_in_their_wave(ties, unobserved):
    given = None if unobserved is None else Given("unobserved", unobserved)
    nodes = PEOPLE.assign(absent=(PEOPLE.age == 23) * 1)
    network = read(ties, nodes, [], True, by="wave", unobserved=given, non_respondents="absent")
    assert each(network, network.unobserved) == [[], [], [("Bo", "Cy")]]
    assert network.name_of(*network.non_respondents) == "Cy (in wave 9)"


NEAR = pd.DataFrame({"from": ["Ann", "Cy"], "to": ["Bo", "Di"], "km": [1.0, 2.0]})
NEAR_BY_WAVE = {"2": NEAR[:1], "9": NEAR, "10": NEAR[1:]}


@pytest.mark.parametrize(
    "given",
    [
        NEAR,
        list(NEAR_BY_WAVE.values()),
        dict(sorted(NEAR_BY_WAVE.items())),
        pd.concat(NEAR_BY_WAVE, names=["wave"]).reset_index(0),
        [np.eye(3, k=1) * [[1], [0], [0]], NEAR, np.array([[0, 0, 2], [0, 0, 0], [0, 0, 0]])],
    ],
)
def test_a_covariate_is_shared_or_each_networks_own(given):
    network = read(graphs(), by="wave", covariates={"near": {"file": Given("near", given)}})
    pairs, found, _ = read_covariate("near", network, network.settings)
    assert each(network, pairs) == [[("Ann", "Bo")], [("Ann", "Bo"), ("Cy", "Di")], [("Cy", "Di")]]
    assert found.tolist() == [1 + (name == "Cy") for name in network.ids[pairs[:, 0]]]


def test_a_list_goes_by_place_where_the_networks_are_named_by_numbers():
    given = Given("unobserved", [[(0, 2)], []])
    network = read({2: nx.path_graph(3), 1: nx.path_graph(3)}, unobserved=given)
    assert each(network, network.unobserved) == [[(0, 2)], []]


def test_a_covariate_may_be_another_kind_of_row_in_a_long_file(tmp_path):
    advice = pd.DataFrame({"wave": ["9", "10"], "from": ["Di", "Bo"], "to": ["Bo", "Cy"]})
    rows = pd.concat([LONG.assign(kind="friend"), advice.assign(kind="advice")])
    settings = NetworkSettings(
        edges=save(tmp_path, "ties.csv", rows.to_csv(index=False)),
        by="wave",
        where={"kind": "friend"},
        covariates={"advice": {"where": {"kind": "advice"}}},
    )
    network = read_network(settings, [], series=True)
    assert each(network) == list(TIES.values())
    pairs = read_covariate("advice", network, settings)[0]
    assert each(network, pairs) == [[], [("Di", "Bo")], [("Bo", "Cy")]]


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame({"wave": [10, 2, 9, 11], "type": list("cabd")}),
        pd.DataFrame({"type": list("cab")}, [10, 2, 9]),
        pd.DataFrame({"type": list("abc")}),
    ],
)
def test_networks_have_attributes_from_a_table_and_from_their_graphs(table):
    found = read(graphs(), network_attributes=Given("table", table)).stack.attributes
    assert found[["year", "n", "type"]].values.tolist() == [
        [2002, 3, "a"],
        [2009, 4, "b"],
        [2010, 3, "c"],
    ]


@pytest.mark.parametrize("series", [False, True])
def test_two_modes_come_in_order_of_mode_and_then_of_network(series):
    ties = pd.DataFrame({"year": [1, 1, 2, 2], "from": [1, 2, 2, 3], "to": [1, 1, 1, 2]})
    shared = {"fee": {"file": Given("fee", [(2, 1, 9.0), (3, 2, 4.0)])}}
    network = read(ties, None, [], series, by="year", bipartite=True, covariates=shared)
    first, second = ([1, 2, 3] * 2, [1, 2] * 2) if series else ([1, 2, 2, 3], [1, 1, 2])
    assert (network.ids.tolist(), network.n_first_mode) == (first + second, len(first))
    assert each(network) == [[(1, 1), (2, 1)], [(2, 1), (3, 2)]]
    assert (network.arcs[:, 1] >= len(first)).all()
    assert network.counts()["people"] == (5 if series else 7)
    pairs = read_covariate("fee", network, network.settings)[0]
    assert each(network, pairs) == [[(2, 1), *[(3, 2)] * series], [(2, 1), (3, 2)]]


@pytest.mark.parametrize(("series", "second"), [(True, [1, 2]), (False, [0, 1, 2])])
def test_a_hub_leaves_every_wave_but_only_its_own_network(series, second):
    star = nx.star_graph(3)
    star.add_edge(1, 2)
    network, _ = remove_hubs(read([star, nx.path_graph(3)], series=series), max_degree=2)
    assert values(network) == [[1, 2, 3], second]
    assert each(network) == [[(1, 2)], list(pairwise(second))]


@pytest.mark.parametrize(
    ("file", "relation"),
    [("series.rds", None), ("series.RData", "nets"), ("series.RData", "grids")],
)
def test_a_list_in_an_r_file(file, relation):
    settings = NetworkSettings(edges=FIXTURES / file, relation=relation)
    network = read_network(settings, [] if relation == "grids" else ["age"], series=True)
    assert (each(network), values(network)) == (list(TIES.values()), list(map(list, AGES.values())))
    if relation != "grids":
        assert values(network, "age") == list(AGES.values())
        assert network.stack.attributes["year"].tolist() == [2002, 2009, 2010]
    pairs = read_covariate("grids" if relation else "back", network, settings)[0]
    assert each(network, pairs if relation else pairs[:, ::-1]) == list(TIES.values())


@pytest.mark.parametrize("file", ["with_covariate.rds", "with_nodes.rds"])
def test_a_list_of_unlike_things_in_an_r_file_is_one_network(file):
    network = read(FIXTURES / file)
    assert (network.stack, network.arcs.tolist()) == (None, [[0, 1], [1, 2], [2, 0]])


def renamed(wave, name):
    return graphs() | {wave: nx.relabel_nodes(graphs()[wave], name)}


SERIES, BY_WAVE = {"series": True}, {"by": "wave"}
REFUSED = {
    "holds 1 network, but": ([nx.path_graph(3)], {}),
    "In network 2: The network must be": ([nx.path_graph(3), 7], {}),
    "2 and 9 have no id in common": (renamed("9", "x{}".format), SERIES),
    "ids of different waves differ only in case": (renamed("9", {"Di": "di"}), SERIES),
    "9 is undirected, but the network 2 is not": (graphs() | {"9": nx.path_graph(3)}, {}),
    "looks undirected": ([nx.to_numpy_array(nx.wheel_graph(n)) for n in (4, 9)], {}),
    "nothing says who is who": ([np.eye(3, k=1), np.eye(4, k=1)], SERIES),
    "Did you mean 'wave'": (LONG, {"by": "waves"}),
    "name the column in network.by": (LONG, {}),
    "only network in column 'wave' is '2'": (LONG[LONG.wave == "2"], BY_WAVE),
    "row 1: column 'wave' has no value": (LONG.replace("10", None), BY_WAVE),
    "values of 'wave' differ only in": (LONG.replace("10", "02"), BY_WAVE),
    "which wave comes first": (LONG.replace({"10": "post", "9": "pre"}), BY_WAVE | SERIES),
    "no rows for the network '10'": (LONG, BY_WAVE | {"nodes": PEOPLE[3:]}),
    "In network 10: The DataFrame lacks 1": (LONG, BY_WAVE | {"nodes": PEOPLE[1:]}),
    "which networks 'Ann' belong to": (LONG, BY_WAVE | {"nodes": SEXES}),
    "lists some ids twice": (by_wave(LONG), SERIES | {"nodes": PEOPLE}),
    "tables are named '2', but": (graphs(), {"nodes": {2: SEXES}}),
    "has no rows of it": (LONG[LONG.wave != "9"], BY_WAVE | SERIES | {"nodes": PEOPLE}),
    "has no ties or nodes": (by_wave(LONG[LONG.wave != "9"]), {}),
    "must say which network": (graphs(), {"unobserved": Given("u", [("Bo", "Ann")])}),
    "has 2 elements, but there are 3": (graphs(), {"unobserved": Given("u", [[], []])}),
    "no network '4'": (graphs(), {"unobserved": Given("u", {4: []})}),
    "none or several for '10'": (
        LONG,
        BY_WAVE | {"network_attributes": Given("a", PEOPLE[3::3][:2])},
    ),
    "There is one network, so": (nx.path_graph(3), {"unobserved": Given("u", [np.eye(3)] * 2)}),
    "has joined. In R, save their list": (FIXTURES / "combined.rds", {}),
    "relations or networks: 'first', 'second'": (FIXTURES / "waves.rds", {}),
    "modes share ids, so": (LONG, BY_WAVE | {"nodes": SEXES, "bipartite": True}),
    "is for several networks": (nx.path_graph(3), {"network_attributes": Given("a", SEXES)}),
}


@pytest.mark.parametrize("message", REFUSED)
def test_bad_input_is_refused(message):
    ties, keys = REFUSED[message]
    with pytest.raises(InputError, match=message):
        read(ties, **keys)
