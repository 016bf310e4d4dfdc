"""Several networks, however they are given, against the sets that they were written from."""

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import pipeline
from pipeline.config.network import NetworkSettings
from pipeline.preprocess.read import network_from_object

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
    fit = pipeline.fit(parts, "edges", quiet=True)
    ties, pairs = counts["edges"], 15 + 36 + 66
    assert fit.estimates["estimate"].iloc[0] == pytest.approx(
        np.log(ties / (pairs - ties)), abs=0.05
    )
