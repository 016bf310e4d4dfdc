"""Configs and data in EstimNetDirected's formats, through the commands."""

import json
import shutil
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import xarray

from ergm_kernels.terms import TERM_KINDS
from pipeline.chains.trace import Trace
from pipeline.cli import build_parser
from pipeline.config.estimation import PaperSettings
from pipeline.config.load import load_config
from pipeline.errors import InputError
from pipeline.files import write_json
from pipeline.interface.commands.options import config_of
from pipeline.interface.console import Messages
from pipeline.interface.estimnet.outputs import _tables, write_run_files
from pipeline.preprocess.encode import encode
from pipeline.preprocess.graph import problem_task
from pipeline.preprocess.read import read_network
from pipeline.workflows.fit.rounds import fit_in_memory
from tests.commands import call
from tests.networks import random_arcs, result_in
from tests.recount import possible_ties
from tests.references import reference

N = 60
ARCS = random_arcs(N)
TEAM, FLAG = np.arange(N) % 3, (np.arange(N) % 4 == 0).astype(int)
DATA = "arclistFile = data/net.txt binattrFile = data/bin.txt catattrFile = data/cat.txt\n"
CONFIG = (
    DATA
    + """useIFDsampler = True  useBorisenkoUpdate = True  learningRate = 0.01
samplerSteps = 50  Ssteps = 20  EEsteps = 300  EEinnerSteps = 50
outputFileSuffixBase = 4  outputSimulatedNetwork = True  dzAFilePrefix = ../../dz
attrParams = {Matching(team), Sender(FLAG)}
structParams = {Arc, altinstars(3), Reciprocity}
"""
)
HEADINGS = ["Arc", "Reciprocity", "AltInStars(3)", "Matching_team", "Sender_FLAG"]
TERMS = ["Arc", "Reciprocity", "AltInStars(3.0)", "Matching(team)", "Sender(FLAG)"]


def write_data(folder):
    (folder / "data").mkdir()
    # The labels' order is not the vertices'.
    vertices = [f'{k + 1} "v{k * 7 % N}"' for k in range(N)]
    lines = [f"*vertices {N}", *vertices, "*arcs", *(f"{i + 1} {j + 1}" for i, j in ARCS), ""]
    (folder / "data/net.txt").write_text("\n".join(lines))
    (folder / "data/bin.txt").write_text("\n".join(["flag", *(str(b or "na") for b in FLAG)]))
    (folder / "data/cat.txt").write_text("id\tteam\n" + "".join(f"0  {c}\n" for c in TEAM))


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_data(tmp_path)
    return tmp_path


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """The config lies elsewhere than the working directory, which its paths start from."""
    folder = tmp_path_factory.mktemp("estimnet")
    write_data(folder)
    (folder / "data/config.txt").write_text(CONFIG)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        call("run", "data/config.txt", "--set", "estimation.chains=2", "estimation.tolerance=0.2")
    return folder / "results/config"


def table(path):
    return pd.read_csv(path, sep=" ")


def recount(arcs):
    """The statistics in HEADINGS, of arcs between vertices numbered from 0."""
    x = np.zeros((N, N))
    x[tuple(np.transpose(arcs))] = 1
    stars = 9 * ((2 / 3) ** x.sum(axis=0) - 1 + x.sum(axis=0) / 3).sum()
    matching = (x * (TEAM[:, None] == TEAM)).sum()
    return np.array([x.sum(), (x * x.T).sum() / 2, stars, matching, x.sum(axis=1) @ FLAG])


def pajek(path, first_line, keyword, n_nodes=N):
    lines = path.read_text().splitlines()
    assert lines[: n_nodes + 2] == [first_line, *map(str, range(1, n_nodes + 1)), keyword]
    return np.array([line.split() for line in lines[n_nodes + 2 :]], int) - 1


def test_a_run_writes_the_traces_that_its_estimates_came_from(run):
    names = [f"{p}_{k}.txt" for p in ("dz", "theta_values") for k in (4, 5)] + ["obs_stats_4.txt"]
    assert {path.name for path in run.parent.parent.rglob("*_[0-9].txt")} == set(names)
    theta, dz = ([table(run / name) for name in pair] for pair in (names[2:4], names[:2]))
    assert list(theta[0]) == ["t", *HEADINGS, "AcceptanceRate"]
    assert list(dz[0]) == ["t", *HEADINGS]
    assert list(theta[0].t) == [*range(-20, 0), *range(0, 15_000, 50)]
    assert list(dz[0].t) == list(range(0, 15_000, 50))
    assert theta[0].AcceptanceRate.between(0, 1).all()

    # As their script does: the mean of θ after a burn-in, and t-ratios.
    estimates = pd.DataFrame(result_in(run)["estimates"]).set_index("term").loc[TERMS]
    means = pd.concat(theta).query("t >= 7500")[HEADINGS].mean().to_numpy()
    assert (abs(means - estimates.estimate) < 3 * estimates.mc_se).all()
    kept = pd.concat(dz).query("t >= 7500")[HEADINGS]
    t_ratios = (kept.mean() / kept.std()).to_numpy()
    assert t_ratios[1:] == pytest.approx(estimates.t_ratio.to_numpy()[1:])
    assert abs(t_ratios[0]) < 0.3


def test_a_run_writes_the_observed_statistics_and_the_last_networks(run):
    observed = table(run / "obs_stats_4.txt")
    assert list(observed) == HEADINGS
    assert observed.to_numpy()[0] == pytest.approx(recount(ARCS))
    rows = xarray.open_zarr(run / "traces.zarr", group="tracks/chain2", consolidated=False).rows
    last = dict(zip(rows.attrs["columns"], rows[-1].values, strict=True))
    simulated = pajek(run / "sim_5.net", f"*vertices {N}", "*arcs")
    differences = [last[f"stat_diff {term}"] for term in TERMS]
    assert recount(simulated) - recount(ARCS) == pytest.approx(differences, abs=1e-6)


def test_fewer_chains_leave_no_stale_file_and_delete_none_of_the_users(run, monkeypatch):
    monkeypatch.chdir(run.parent.parent)
    copy = shutil.copytree(run, "copy")
    write_json(Path(copy, "result.json"), result_in(run) | {"chains": result_in(run)["chains"][:1]})
    Path(copy, "dz_9.txt").write_text("the user's")
    options = build_parser().parse_args(["run", "data/config.txt"])
    config = config_of(options)
    write_run_files(options.estimnet, config, Path(copy), Messages())
    assert {path.name for path in Path(copy).glob("dz_*")} == {"dz_4.txt", "dz_9.txt"}
    shutil.rmtree(copy)


def test_a_diverged_chain_ends_in_nan():
    paper = PaperSettings(s_steps=2, ee_steps=5, ee_inner_steps=10)
    theta, dz = _tables(Trace(np.ones((4, Trace.width(1))), 1), [0], paper, diverged=True)
    assert theta[:, 0].tolist() == [-2, -1, 0, 10, 20]
    assert np.isnan(theta[:, 1]).tolist() == [False] * 4 + [True]
    assert dz.tolist() == [[0, 1], [10, 1]]


def test_convert_gives_the_same_settings(here, capsys):
    (here / "config.txt").write_text(CONFIG)
    call("convert", "config.txt")
    (here / "model.toml").write_text(capsys.readouterr().out)
    options = build_parser().parse_args(["check", "config.txt"])
    assert load_config(here / "model.toml") == config_of(options)
    options.set = ["estimation.method=default"]
    assert config_of(options).estimation.paper == PaperSettings()


@pytest.mark.parametrize(
    ("keys", "head", "intercept", "pairs"),
    [
        ("allowLoops = true", "12\n*arcs", "Arc", list(np.ndindex(12, 12))),
        ("isDirected = false", "12\n*edges", "Edge", possible_ties(12, "undirected")),
        (
            "isDirected = false isBipartite = true",
            "12 5\n*edges",
            "Edge",
            possible_ties(12, "bipartite", 5),
        ),
    ],
    ids=["loops", "undirected", "bipartite"],
)
def test_other_kinds_of_network_have_their_density(here, keys, head, intercept, pairs):
    ties = "".join(f"{i + 1} {j + 1}\n" for i, j in pairs[::4])
    (here / "net.txt").write_text(f"*vertices {head}\n{ties}")
    (here / "config.txt").write_text(f"arclistFile = net.txt {keys} structParams = {{{intercept}}}")
    changes = ["estimation.method=default", "estimation.closed_form=false"]
    config = config_of(build_parser().parse_args(["check", "config.txt", "--set", *changes]))
    fit, _ = fit_in_memory(problem_task(config).compute(scheduler="sync")[0], config.estimation)
    present = len(pairs[::4])
    assert fit.verdict == "converged"
    assert abs(fit.estimate[0] - np.log(present / (len(pairs) - present))) < 4 * fit.pooled.error[0]


def test_describe_takes_a_config(here):
    (here / "config.txt").write_text(CONFIG)
    assert call("describe", "config.txt") == 0
    census = json.loads((here / "results/config/description.json").read_text())["triad_census"]
    graph = nx.DiGraph(ARCS.tolist())
    graph.add_nodes_from(range(N))
    assert census == nx.triadic_census(graph)


def test_each_kind_of_config_goes_to_its_command(here):
    (here / "fit.txt").write_text(CONFIG)
    (here / "draw.txt").write_text("numNodes = 9 structParams = {Arc = -1}")
    with pytest.raises(InputError, match="give it to `simulate`"):
        call("run", "draw.txt")
    with pytest.raises(InputError, match="Give it to `run`"):
        call("simulate", "fit.txt")


@pytest.mark.parametrize("sampler", ["useTNTsampler", "useIFDsampler"])
def test_samplers_find_the_closed_form_without_reciprocity(here, sampler):
    arcs = np.unique(np.sort(ARCS, axis=1), axis=0) + 1
    np.savetxt("net.txt", arcs, "%d", header=f"*vertices {N}\n*arcs", comments="")
    (here / "config.txt").write_text(
        f"arclistFile = net.txt forbidReciprocity = true {sampler} = true structParams = {{Arc}}"
        " useBorisenkoUpdate = true samplerSteps = 50 EEsteps = 200"
    )
    words = ["run", "config.txt", "--set", "estimation.chains=1", "estimation.tolerance=0.3"]
    config = config_of(build_parser().parse_args(words))
    problem, _ = problem_task(config).compute(scheduler="sync")
    fit, _ = fit_in_memory(problem, config.estimation)
    # A pair is empty or has one of two arcs.
    exact = np.log(len(arcs) / (N * (N - 1) / 2 - len(arcs)) / 2)
    assert abs(fit.estimate[0] - exact) < 0.5 * fit.data_se[0]


def test_a_simulation_writes_its_statistics_and_networks(here):
    (here / "draw.txt").write_text(
        f"numNodes = {N} sampleSize = 2 burnin = 20000 interval = 1500 statsFile = s.txt"
        " outputSimulatedNetworks = true"
        " binattrFile = data/bin.txt catattrFile = data/cat.txt"
        " structParams = {Arc = -3, Reciprocity = 1, AltInStars(3) = -0.1}"
        " attrParams = {Matching(team = 1), Sender(FLAG = 0.5)}"
    )
    assert call("simulate", "draw.txt", "--out", "out") == 0
    statistics = table(here / "out/s.txt").set_index("t")
    assert list(statistics) == [*HEADINGS, "AcceptanceRate"]
    assert list(statistics.index) == [21500, 23000]
    for t, row in statistics.iterrows():
        arcs = pajek(here / f"out/simulation_{t}.net", f"*vertices {N}", "*arcs")
        assert row[HEADINGS].to_numpy() == pytest.approx(recount(arcs))
        assert 0 < row.AcceptanceRate < 1


def test_a_simulation_under_the_ifd_sampler_keeps_its_number_of_arcs(here):
    (here / "draw.txt").write_text(
        "numNodes = 30 sampleSize = 2 useIFDsampler = true numArcs = 80 statsFile = s.txt"
        " structParams = {Arc = -9, Reciprocity = 3}"
    )
    assert call("simulate", "draw.txt", "--out", "out") == 0
    statistics = table(here / "out/s.txt")
    assert list(statistics.Arc) == [80, 80]
    assert (statistics.Reciprocity > 10).all()  # chance would give 3.6


def test_two_modes_and_every_kind_of_attribute_are_read(here):
    (here / "net.txt").write_text("*vertices 5 2\n*edges\n1 3\n4 1\n2 4\n")
    (here / "sets.txt").write_text("s\n1,2\n3\nNONE\nNA\n1,200\n")
    (here / "cont.txt").write_text("u v\n1.5 0\nNA 0\n-2e1 0\n0.125 0\n1.000 0\n")
    (here / "config.txt").write_text(
        "arclistFile = net.txt setattrFile = sets.txt contattrFile = cont.txt isDirected = false"
        " isBipartite = true structParams = {Edge}"
    )
    config = config_of(build_parser().parse_args(["check", "config.txt"]))
    network = read_network(config.network, ["s", "u"])
    assert (network.n_first_mode, network.arcs.tolist()) == (2, [[0, 2], [0, 3], [1, 3]])
    np.testing.assert_array_equal(network.attributes["u"], [1.5, np.nan, -20, 0.125, 1])
    sets = encode(network, "s", "set")
    members = [
        [sets.levels[m] for m in part] for part in np.split(sets.members, sets.offsets[1:-1])
    ]
    assert members == [["1", "2"], ["3"], [], [], ["1", "200"]]


@pytest.mark.parametrize("name", ["n500-binattr", "n1000-binattr", "n2000-cont", "n2000-plain"])
def test_check_agrees_with_pnet(here, name):
    folder, answers = reference(f"pnet-{name}")
    files, printed = answers["files"], answers["pnet_statistics"]
    expected = {term: value for term, value in printed.items() if term.split("(")[0] in TERM_KINDS}
    text = f'arclistFile = "{folder / files["edges"]}"'
    text += f" structParams = {{{', '.join(term for term in expected if '(' not in term)}}}"
    if files.get("nodes"):
        text += f' {"bin" if "bin" in name else "cont"}attrFile = "{folder / files["nodes"]}"'
        text += f" attrParams = {{{', '.join(term for term in expected if '(' in term)}}}"
    (here / "config.txt").write_text(text)
    assert call("check", "config.txt") == 0
    found = pd.read_csv(here / "results/config/statistics.csv", index_col="term").observed
    assert found.to_dict() == pytest.approx(expected)


def test_a_run_finds_the_parameters_behind_a_pnet_network(here):
    folder, answers = reference("pnet-n500-binattr")
    (here / "config.txt").write_text(
        f"""arclistFile = "{folder / answers["files"]["edges"]}"
        binattrFile = "{folder / answers["files"]["nodes"]}"
        useTNTsampler = true  useBorisenkoUpdate = true  samplerSteps = 100  EEsteps = 400
        structParams = {{Arc, Reciprocity, AltInStars, AltOutStars, AltKTrianglesT, AltTwoPathsTD}}
        attrParams = {{Interaction(binaryAttribute), Sender(binaryAttribute),
                       Receiver(binaryAttribute)}}"""
    )
    call("run", "config.txt", "--set", "estimation.chains=1", "estimation.tolerance=0.3")
    theta = table(here / "results/config/theta_values_0.txt").query("t > 10000").iloc[:, 1:-1]
    se = np.array([row["se"] for row in result_in(here / "results/config")["estimates"]])
    truth = list(answers["true_parameters"]["estimnet"].values())
    assert (abs(theta.mean().to_numpy() - truth) < 3 * se).all()


def own_case_as_their_files(here):
    """The start of a config for our directed reference network, with a report after its arcs."""
    folder, answers = reference("directed")
    nodes, edges = pd.read_csv(folder / "nodes.csv"), pd.read_csv(folder / "edges.csv")
    arcs = edges.to_csv(sep=" ", header=False, index=False)
    (here / "net.txt").write_text(
        f"*vertices {len(nodes)}\n*arcs\n{arcs}\n***This graph contains:****"
    )
    nodes["team"] = nodes.team.astype("category").cat.codes
    text = "arclistFile = net.txt"
    for kind, column in (("bin", "flag"), ("cat", "team"), ("cont", "score")):
        nodes[[column]].to_csv(here / f"{kind}.txt", index=False)
        text += f" {kind}attrFile = {kind}.txt"
    return text, answers


def parameter_lists(terms):
    plain, of_nodes = (", ".join(t for t in terms if ("(" in t) == has) for has in (False, True))
    return f" structParams = {{{plain}}} attrParams = {{{of_nodes}}}"


def test_check_agrees_with_statnet(here):
    text, answers = own_case_as_their_files(here)
    expected = answers["estimnet_statistics"]["plain"]
    expected |= answers["estimnet_statistics"]["alternating"][0]
    assert expected.pop("lambda") == 2
    (here / "config.txt").write_text(text + parameter_lists(expected))
    assert call("check", "config.txt") == 0
    found = pd.read_csv(here / "results/config/statistics.csv", index_col="term").observed
    assert found.to_dict() == pytest.approx(expected)


def test_a_run_agrees_with_statnet(here):
    text, answers = own_case_as_their_files(here)
    theirs = answers["fits"][0]["estimnet"]
    (here / "config.txt").write_text(text + parameter_lists(theirs["terms"]))
    assert call("run", "config.txt", "--set", "estimation.method=default") == 0
    found = pd.read_csv(here / "results/config/estimates.csv")
    assert result_in(here / "results/config")["verdict"] == "converged"
    assert found.t_ratio.abs().max() <= 0.1
    assert (abs(found.estimate - theirs["estimate"]) < 0.2 * np.array(theirs["se"])).all()
