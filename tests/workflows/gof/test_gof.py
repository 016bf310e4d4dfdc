import shutil

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

from pipeline.config.load import load_config
from pipeline.errors import InputError, StorageError
from pipeline.preprocess.model.problem import Ties
from pipeline.store.folder import RunFolder
from pipeline.store.traces import TraceStore
from pipeline.workflows.fit.driver import run_fit
from pipeline.workflows.gof.settings import changed_config
from tests.networks import command, random_arcs
from tests.workflows.gof.fits import QUIET, altered, fit, gof_in, run_gof

pytest_plugins = ["tests.workflows.gof.fits"]

N = 60
FEW = {"gof.networks": 40}
UNDIRECTED = {"directed": False}


def drawn_with_triangles(edge=-3.8, triangles=0.9, n=N, seed=1):
    """A draw from Edge + AltKTriangles(2) by a Gibbs sampler that shares no code with the fit."""
    rng, tied = np.random.default_rng(seed), [set() for _ in range(n)]
    pairs = rng.integers(n, size=(200_000, 2)).tolist()
    for (i, j), noise in zip(pairs, rng.logistic(size=len(pairs)).tolist(), strict=True):
        tied[i].discard(j)
        tied[j].discard(i)
        common = tied[i] & tied[j]
        change = 2 * (1 - 0.5 ** len(common))
        change += sum(0.5 ** len(tied[k] & tied[end]) for k in common for end in (i, j))
        if i != j and noise < edge + triangles * change:
            tied[i].add(j)
            tied[j].add(i)
    return np.array([(i, j) for i in range(n) for j in tied[i] if i < j])


@pytest.fixture(scope="module")
def bernoulli(tmp_path_factory, client):
    """A run of the model Arc, set to its exact estimate."""
    folder, share = tmp_path_factory.mktemp("arc"), len(random_arcs(N)) / (N * (N - 1))
    return altered(fit(folder, client, ["Arc"]), folder / "exact", [np.log(share / (1 - share))])


@pytest.fixture
def out(bernoulli, tmp_path):
    return altered(bernoulli, tmp_path / "out")


@pytest.fixture(scope="module")
def clustered(tmp_path_factory, client):
    terms, arcs = ["Edge", "AltKTriangles"], drawn_with_triangles()
    return fit(tmp_path_factory.mktemp("closure"), client, terms, arcs=arcs, network=UNDIRECTED)


@pytest.fixture
def _no_report(monkeypatch):
    """Drawing takes longer than these small simulations do."""
    monkeypatch.setattr(QUIET, "write_report", lambda *_: None)


def fits_of(out):
    return {test["title"]: test["fit"] for test in gof_in(out)["tests"]}


@pytest.mark.usefixtures("_no_report")
def test_a_model_passes_on_a_network_drawn_from_it(clustered, tmp_path, client):
    out = altered(clustered, tmp_path / "out")
    table = run_gof(out, QUIET, client=client)
    assert "poor" not in fits_of(out).values()
    assert fits_of(out)["edgewise shared partners"] == "ok"
    assert gof_in(out)["warnings"] == []
    assert "2 chains started from an empty graph reached the same" in gof_in(out)["notes"][-1]
    written = pd.read_csv(out / "gof.csv", dtype={"bin": str}).fillna({"bin": ""})
    pd.testing.assert_frame_equal(table, written, check_dtype=False)


def test_shared_partners_are_flagged_when_the_triangle_term_is_left_out(tmp_path, client):
    out = fit(tmp_path, client, ["Edge"], arcs=drawn_with_triangles(), network=UNDIRECTED)
    done = command("gof", out, "--set", "cluster.workers=1", "gof.networks=100")
    assert done.returncode == 0
    assert "fits poorly on" in done.stdout
    assert fits_of(out)["edgewise shared partners"] == fits_of(out)["global clustering"] == "poor"
    assert fits_of(out)["ties"] == "ok"
    assert "edgewise shared partners" in (out / "report.html").read_text()


@pytest.mark.usefixtures("_no_report")
def test_envelopes_match_the_closed_form_of_a_bernoulli_graph(out, client):
    draws, arcs = 400, len(random_arcs(N))
    table = run_gof(out, QUIET, changes={"gof": {"networks": draws}}, client=client)
    table, share = table.set_index(["summary", "bin"]), arcs / (N * (N - 1))
    for degree in range(7):
        chance, row = binom.pmf(degree, N - 1, share), table.loc["in_degree", str(degree)]
        sd = np.sqrt(N * chance * (1 - chance))
        assert abs(row["mean"] - N * chance) < 4 * sd / np.sqrt(draws)
        assert row["sd"] == pytest.approx(sd, rel=5 / np.sqrt(2 * draws))
    counted, tracked = table.loc["edges", ""], table.loc["model_statistic", "Arc"]
    assert counted["observed":"p"].tolist() == tracked["observed":"p"].tolist()
    assert f"They hold {share:.0%} of the observed ties" in gof_in(out)["notes"][0]


def test_a_tapered_fit_is_simulated_with_its_taper(bernoulli, tmp_path, client):
    draws, arcs = 400, len(random_arcs(N))
    out = altered(bernoulli, tmp_path / "out", verdict="tapered", taper=[0.5 / arcs])
    table = run_gof(out, QUIET, changes=[f"gof.networks={draws}"], client=client)
    plain = arcs * (1 - arcs / (N * (N - 1)))
    tapered = 1 / (1 / plain + 0.5 / arcs)
    assert table["sd"][0] == pytest.approx(np.sqrt(tapered), rel=3 / np.sqrt(2 * draws))
    assert set(table["basis"]) == {"tapered_model"}
    assert "Goodness of fit of the tapered model" in (out / "report.html").read_text()


@pytest.mark.usefixtures("_no_report")
def test_cuts_damage_and_extension_give_the_numbers_of_one_run(out, tmp_path, client):
    whole = altered(out, tmp_path / "whole")
    run_gof(whole, QUIET, changes={"gof.networks": 60}, client=client)
    run_gof(out, QUIET, changes={"gof.networks": 7}, client=client)
    assert "cannot be judged on 7 networks" in gof_in(out)["conclusion"]
    run_gof(out, QUIET, changes={"gof.networks": 100_000, "gof.max_time": 0.5}, client=client)
    assert "gof.max_time cut the simulation short" in gof_in(out)["warnings"][0]
    damaged, kept = sorted(out.glob("gof/chains/*/*/traces.zarr/tracks/observed*/rows/c.0.0"))
    damaged.write_bytes(damaged.read_bytes()[:-100])
    run_gof(out, QUIET, changes={"gof.networks": 60}, client=client)
    assert (out / "gof.csv").read_bytes() == (whole / "gof.csv").read_bytes()
    assert gof_in(out) == gof_in(whole)

    written = kept.stat().st_mtime_ns
    run_gof(out, QUIET, changes={"gof.networks": 60, "gof.seed": 2}, client=client)
    assert gof_in(out)["rows"] != gof_in(whole)["rows"]
    assert kept.stat().st_mtime_ns == written
    run_gof(out, QUIET, changes=FEW | {"gof.seed": 2}, fresh=True, client=client)
    assert not kept.exists()


def test_no_time_to_simulate_gives_no_fit(out, client):
    table = run_gof(out, QUIET, changes=["gof.max_time=1e-6"], client=client)
    assert set(table["basis"]) == {"unsettled"}
    assert table["observed"].notna().all()
    assert table[["mean", "p"]].isna().all(axis=None)
    assert "cut the simulation short during the burn-in" in (out / "report.html").read_text()


def test_draws_that_barely_moved_are_not_presented_as_a_fit(
    clustered, tmp_path, client, monkeypatch
):
    # Triangles this dear to break, and ties this dear to make, freeze the observed network.
    monkeypatch.setattr("pipeline.workflows.gof.simulation._MOST_PROPOSALS", 0)
    out = altered(clustered, tmp_path / "out", [-40.0, 16.0])
    table = run_gof(out, QUIET, changes=FEW, client=client)
    assert set(table["basis"]) == {"unsettled"}
    assert table["mean"].notna().all()
    assert table[["p", "summary_p", "adjusted_p"]].isna().all(axis=None)
    assert "had not forgotten the observed network" in gof_in(out)["warnings"][0]
    assert "Goodness of fit was judged" not in (out / "report.html").read_text()


def test_an_explosion_is_a_finding(bernoulli, tmp_path, client):
    out = altered(bernoulli, tmp_path / "out", [5.0])
    run_gof(out, QUIET, client=client)
    assert "exploded in 2 of 2 chains started from the observed" in gof_in(out)["warnings"][0]
    assert "every chain from the observed network exploded" in (out / "report.html").read_text()


@pytest.mark.usefixtures("_no_report")
def test_a_wrong_estimate_is_a_finding(bernoulli, tmp_path, client):
    out = altered(bernoulli, tmp_path / "out", [-2.5])
    run_gof(out, QUIET, changes=FEW, client=client)
    assert "not centred on the observed Arc" in gof_in(out)["warnings"][0]
    assert fits_of(out)["the statistic Arc"] == "poor"


@pytest.mark.usefixtures("_no_report")
def test_a_second_regime_is_found_from_the_empty_graph(tmp_path, client):
    # A dense graph pays for all its ties with triangles; a sparse one never gets a first triangle.
    arcs = np.argwhere(np.triu(np.random.default_rng(1).random((20, 20)) < 0.4, 1))
    keys = {"n_nodes": 20, "arcs": arcs, "network": UNDIRECTED}
    out = altered(
        fit(tmp_path, client, ["Edge", "AltKTriangles"], **keys), tmp_path / "o", [-9, 4.2]
    )
    run_gof(out, QUIET, changes=FEW, client=client)
    assert (
        "2 of 2 chains started from an empty graph settled somewhere else"
        in gof_in(out)["warnings"][0]
    )


@pytest.mark.usefixtures("_no_report")
def test_a_chain_from_empty_keeps_fixed_arcs_and_measures_from_the_observed(tmp_path, client):
    keys = {"columns": {"year": [k // 30 for k in range(N)]}, "constraints": {"citation": "year"}}
    out, arcs = fit(tmp_path, client, ["Arc"], **keys), random_arcs(N)
    run_gof(out, QUIET, changes=FEW, client=client)
    (own,) = map(RunFolder, out.glob("gof/chains/*/seed*"))
    with np.load(next(own.work.glob("checkpoints/*/empty1-*"))) as stored:
        fixed = stored["graph.arcs"][: stored["graph.header"]["fixed"][0]]
    assert fixed.tolist() == arcs[arcs[:, 0] < 30].tolist()
    rows = TraceStore(own.traces, ["Arc"]).read("empty1", own.read_state().chains["empty1"])
    _, dz, _, n_arcs, *_ = rows.T
    assert (dz == n_arcs - len(arcs)).all()


def test_an_emptied_snowball_sample_still_reaches_every_node():
    waves, roles = np.array([0, 0, 1, 1, 2]), np.array([3, 3, 3, 3, 0], np.uint8)
    arcs = np.array([(0, 1), (0, 2), (1, 2), (2, 3), (2, 4), (3, 1), (3, 4)])
    left = Ties(np.arange(5), arcs, roles, waves, True, 0).emptied(snowball=True).arcs
    assert left.tolist() == [[0, 2], [2, 4], [3, 1], [3, 4]]


def test_two_modes(tmp_path, client):
    arcs = np.argwhere(np.random.default_rng(1).random((20, 40)) < 0.1) + np.array([0, 20])
    keys = {"columns": {"mode": [1 + (k >= 20) for k in range(N)]}, "network": {"bipartite": True}}
    out = fit(tmp_path, client, ["Edge"], arcs=arcs, **keys)
    table = run_gof(out, QUIET, changes=FEW, client=client)
    nodes = table.groupby("summary")["mean"].sum()
    assert nodes[["first_mode_degree", "second_mode_degree"]].tolist() == pytest.approx([20, 40])
    assert "poor" not in fits_of(out).values()
    assert (out / "figures" / "gof-second-mode-dyadwise-shared-partners.svg").exists()


def test_the_last_networks_are_labelled_as_a_convergence_check(out, client):
    table = run_gof(out, QUIET, changes=["gof.last_networks=true"], client=client)
    assert set(table["basis"]) == {"convergence_check"}
    assert table["p"].isna().all()
    state, counts = RunFolder(out).read_state(), []
    for name, track in state.chains.items():
        (path,) = out.glob(f"work/checkpoints/*/{name}-{track.rows}.npz")
        with np.load(path) as stored:
            counts.append(stored["graph.header"]["arcs"][0])
    row = table.set_index("summary").loc["edges"]
    assert [row["lower"], row["upper"]] == sorted(counts)
    assert "a convergence check, not a goodness of fit" in (out / "report.html").read_text()

    shutil.rmtree(out / "work" / "checkpoints")
    with pytest.raises(InputError, match="no readable checkpoint"):
        run_gof(out, QUIET, changes=["gof.last_networks=true"], client=client)


def test_extending_the_run_removes_its_goodness_of_fit(bernoulli, out, client):
    run_gof(out, QUIET, changes=FEW, client=client)
    config = load_config(bernoulli.parent / "model.toml", ["estimation.tolerance=0.02"])
    run_fit(config, out, QUIET, client=client)
    assert [*out.glob("gof*"), *out.glob("figures/gof*")] == []
    assert 'id="gof"' not in (out / "report.html").read_text()


def test_refusals(out, tmp_path, client):
    with pytest.raises(InputError, match="not a run's folder"):
        run_gof(tmp_path / "nothing", QUIET)
    assert not (tmp_path / "nothing").exists()
    with pytest.raises(InputError, match=r"not to \[estimation\]"):
        run_gof(out, QUIET, changes=["estimation.seed=2"])
    with pytest.raises(InputError, match="Did you mean 'networks'"):
        run_gof(out, QUIET, changes=["gof.network=2"])
    with RunFolder(out).locked(), pytest.raises(StorageError, match="Another command"):
        run_gof(out, QUIET, client=client)
    (out / "work" / "prepared.npz").unlink()
    with pytest.raises(StorageError, match="`run` rebuilds it"):
        run_gof(out, QUIET, client=client)


def test_the_runs_cluster_is_kept_unless_another_is_named():
    stored = {"cluster": {"kind": "slurm", "queue": "long", "workers": 64}}
    same = changed_config(stored, ["cluster.workers=8", "cluster.kind=SLURM"]).cluster
    assert (same.kind, same.queue, same.workers) == ("slurm", "long", 8)
    other = changed_config(stored, {"cluster.kind": "local"}).cluster
    assert (other.kind, other.queue, other.workers) == ("local", None, None)
