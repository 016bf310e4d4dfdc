import gc
import pickle
import shutil
import tempfile

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from distributed import Client, get_task_stream
from scipy.sparse import coo_array

import pipeline
from tests.networks import command, random_arcs, result_in, write_model

N = 40
ARCS = random_arcs(N)
EDGES = pd.DataFrame(ARCS, columns=["source", "target"])
NODES = pd.DataFrame({"id": range(N), "team": ["abc"[k % 3] for k in range(N)]})
TERMS = ["Arc", "Reciprocity", "Matching(team)"]
QUICK = {"estimation": {"chains": 2, "tolerance": 0.1, "closed_form": False}}


@pytest.fixture(scope="module")
def client():
    with Client(processes=False, threads_per_worker=1, dashboard_address="127.0.0.1:0") as client:
        yield client


@pytest.fixture(scope="module")
def by_command(tmp_path_factory):
    folder = tmp_path_factory.mktemp("command")
    done = command("run", write_model(folder, TERMS, N, **QUICK), "--out", folder / "out")
    assert done.returncode == 0, done.stderr
    return folder, done.stdout


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """An empty working directory and an empty place for temporary folders."""
    for name in ("here", "temporary"):
        (tmp_path / name).mkdir()
    monkeypatch.chdir(tmp_path / "here")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    return tmp_path


def digraph():
    graph = nx.DiGraph()
    graph.add_nodes_from((k, {"team": team}) for k, team in enumerate(NODES.team))
    graph.add_edges_from(ARCS.tolist())
    return graph


def test_a_loaded_result_is_what_the_command_wrote(by_command):
    folder, printed = by_command
    result = pipeline.load(str(folder / "out"))
    written = pd.read_csv(folder / "out/estimates.csv", index_col="term")
    pd.testing.assert_frame_equal(result.estimates, written, check_dtype=False)
    assert np.sqrt(np.diag(result.covariance.loc[TERMS, TERMS])) == pytest.approx(written.se.values)
    assert str(result) == repr(result.summary()) == printed.rstrip("\n")
    theta = result.traces["posterior/theta"]
    assert theta.dims == ("chain", "draw", "term")
    means = theta.mean(["chain", "draw"]).to_series()
    assert (abs(means - written.estimate) < 3 * written.mc_se).all()
    assert pickle.loads(pickle.dumps(result)).estimates.equals(result.estimates)


@pytest.mark.parametrize("kind", ["paths", "pandas", "igraph", "scipy"])
def test_every_kind_of_network_is_the_commands_network(by_command, client, tmp_path, kind):
    """A run goes on only with the very same data, and so has nothing left to do."""
    folder, _ = by_command
    network, nodes = {
        "paths": (folder / "edges.csv", str(folder / "nodes.csv")),
        "pandas": (EDGES[::-1], NODES),
        "igraph": (igraph.Graph(N, ARCS.tolist(), True, vertex_attrs={"team": NODES.team}), None),
        "scipy": (coo_array((np.ones(len(ARCS)), ARCS.T), (N, N)), (NODES,)),
    }[kind]
    out = shutil.copytree(folder / "out", tmp_path / "out")
    result = pipeline.fit(network, TERMS, nodes=nodes, settings=QUICK, out=out, client=client)
    assert result.details["estimates"] == result_in(folder / "out")["estimates"]


def test_a_fit_without_out_equals_the_commands_and_leaves_nothing(by_command, client, scratch):
    graph = digraph()
    with get_task_stream(client) as tasks:
        result = pipeline.fit(
            graph, TERMS, settings=QUICK, seed=np.int64(1), client=client, quiet=True
        )
    assert tasks.data
    assert client.status == "running"
    expected = pipeline.load(by_command[0] / "out")
    pd.testing.assert_frame_equal(result.estimates, expected.estimates)

    graph.clear()
    traces, copy = result.traces, pickle.loads(pickle.dumps(result))
    assert len(result.gof(settings={"gof": {"networks": 8}}, client=client, quiet=True))
    result.save(scratch / "kept")
    with pytest.raises(pipeline.InputError, match="not a new or empty folder"):
        result.save(scratch / "kept")
    del result
    gc.collect()
    assert not [*(scratch / "here").iterdir(), *(scratch / "temporary").iterdir()]
    assert traces["posterior/theta"].equals(
        pipeline.load(scratch / "kept").traces["posterior/theta"]
    )
    with pytest.raises(pipeline.StorageError, match="is gone"):
        copy.simulate()


def test_an_undirected_graph_with_awkward_names(client, scratch, capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")  # as in a notebook
    names = ["=1+1", "NA", "007", "a,b", *(f"n{k}" for k in range(4, N))]
    graph = nx.relabel_nodes(digraph().to_undirected(), dict(enumerate(names)))
    column = "<b>x</b>[red]"
    nx.set_node_attributes(graph, nx.get_node_attributes(graph, "team"), column)
    terms = ["Edge", f"Matching({column})"]
    result = pipeline.fit(graph, terms, settings=QUICK, out="out", client=client)
    assert result.details["network"]["edges"] == graph.number_of_edges()
    said = capsys.readouterr().err
    assert column in said
    assert "\x1b" not in said
    assert "<b>" not in result._repr_html_()

    # Ties are independent, so the estimate is a log odds.
    inside = sum(graph.nodes[i]["team"] == graph.nodes[j]["team"] for i, j in graph.edges)
    across = graph.number_of_edges() - inside
    exact = np.log(across / (14 * 13 * 2 + 13 * 13 - across))
    edge = result.estimates.loc["Edge"]
    assert abs(edge.estimate - exact) < 4 * edge.mc_se

    statistics, networks = result.simulate(2, seed=3, client=client)
    for (_, row), edges in zip(statistics.iterrows(), networks, strict=True):
        teams = edges.map(lambda name: graph.nodes[name]["team"])
        assert row.tolist() == [len(edges), (teams.source == teams.target).sum()]
    assert set(names[:4]) <= set(pd.concat(networks).to_numpy().ravel())

    with pytest.raises(pipeline.InputError, match=r"another out= .* or fresh=True"):
        pipeline.fit(graph, ["Edge"], out="out", client=client)
    short = {"estimation": {"max_time": 0.001, "closed_form": False}}
    other = pipeline.fit(graph, ["Edge"], settings=short, out="out", client=client, fresh=True)
    assert other.verdict == "not_converged"
    assert "Warning: The fit did not converge" in capsys.readouterr().err
    with pytest.raises(pipeline.InputError, match="now holds another fit"):
        result.gof()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"terms": "Arc +"}, "Cannot read the formula"),
        ({"terms": ["Arc", "Matching(teem)"]}, "Did you mean 'team'"),
        ({"network": [1, 2]}, "must be a path, a pandas edge list"),
        ({"network": nx.path_graph(4)}, "Arc is for directed networks"),
        ({"settings": {"seed": 2}}, "settings must hold sections"),
        ({"settings": {"estimation": {"chain": 2}}}, "Did you mean 'chains'"),
        ({"settings": QUICK, "chains": 3}, "estimation.chains is given both"),
        ({"settings": {"network": {"nodes": "n.csv"}}}, "as arguments, not in settings"),
        ({"settings": {"cluster": {"kind": "slurm"}}, "client": None}, "needs out="),
    ],
)
def test_a_bad_call_is_explained_and_leaves_nothing(client, scratch, arguments, message):
    usual = {"network": EDGES, "terms": TERMS, "nodes": NODES, "client": client}
    with pytest.raises(pipeline.InputError, match=message):
        pipeline.fit(**usual | arguments)
    assert not [*(scratch / "here").iterdir(), *(scratch / "temporary").iterdir()]


@pytest.mark.parametrize("settings", [{"simulate": {"nodes": 9}}, {"model": {"terms": []}}])
def test_simulate_refuses_settings_that_it_would_ignore(by_command, settings):
    with pytest.raises(pipeline.InputError, match=r"simulate\.nodes|\[model\]"):
        pipeline.load(by_command[0] / "out").simulate(settings=settings)


def test_a_folder_without_a_run_is_refused(tmp_path):
    with pytest.raises(pipeline.InputError, match="not a run's folder"):
        pipeline.load(tmp_path)
