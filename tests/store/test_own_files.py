"""No command replaces or deletes a file of the user's, or shows the data to anyone new."""

import os
import shutil
import stat
from contextlib import chdir
from pathlib import Path

import pytest

import pipeline
from pipeline import files
from pipeline.errors import InputError
from pipeline.store.folder import RunFolder
from pipeline.store.own_files import RECORD, OwnFiles
from tests.commands import call, draw_nothing
from tests.networks import random_arcs, write_model

MINE = "the user's own\n"
PAJEK = "*vertices 14\n*arcs\n" + "".join(f"{i + 1} {j + 1}\n" for i, j in random_arcs(14))
THEIR_RUN = """arclistFile = net.txt  structParams = {Arc}  outputSimulatedNetwork = True
samplerSteps = 20  Ssteps = 5  EEsteps = 40  EEinnerSteps = 5"""
THEIR_SIMULATION = """numNodes = 14  sampleSize = 1  structParams = {Arc = -2}
outputSimulatedNetworks = True"""
QUICK = ["--set", "estimation.chains=2", "estimation.tolerance=0.5", "cluster.workers=1"]
# Each with the folder that it first writes in, which the command is given last.
COMMANDS = {
    "run": ("run", ["run", "model.toml", "--out"]),
    "gof": ("run", ["gof", "--set=gof.networks=4", "--"]),
    "report": ("run", ["report"]),
    "check": ("check", ["check", "model.toml", "--out"]),
    "describe": ("describe", ["describe", "model.toml", "--out"]),
    "simulate": ("simulate", ["simulate", "model.toml", "--out"]),
    "simulate a fit": ("drawn", ["simulate", "run", "--out"]),
    "study": ("study", ["study", "model.toml", "--out"]),
    "their run": ("their-run", ["run", "run.txt", *QUICK, "--out"]),
    "their simulation": ("their-simulation", ["simulate", "simulation.txt", *QUICK, "--out"]),
}
HAS_NO_FRESH = ("report", "check", "describe")


def command(name, folder, fresh=False):
    first, *rest = COMMANDS[name][1]
    return call(first, *["--fresh"] * (fresh and name not in HAS_NO_FRESH), *rest, folder)


def snapshot(folder):
    paths = (path for path in folder.rglob("*") if path.is_file())
    return {p.relative_to(folder).as_posix(): (p.read_bytes(), p.stat().st_mode) for p in paths}


def plant(folder, names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(MINE)
    return {name: kept for name, kept in snapshot(folder).items() if name in names}


@pytest.fixture(scope="module")
def _made(tmp_path_factory):
    """Every command has been run once, on ties that only their owner can read."""
    home, written = tmp_path_factory.mktemp("commands"), {}
    write_model(
        home,
        ["Arc"],
        n_nodes=14,
        preprocess={"max_degree": 5},
        estimation={"chains": 2, "tolerance": 0.5, "max_t_ratio": 0.3},
        simulate={"theta": [-2]},
        cluster={"workers": 1},
    )
    for name, text in ("net", PAJEK), ("run", THEIR_RUN), ("simulation", THEIR_SIMULATION):
        (home / f"{name}.txt").write_text(text)
    for name in ("edges.csv", "net.txt"):
        (home / name).chmod(0o600)
    with chdir(home), pytest.MonkeyPatch.context() as patch:
        draw_nothing(patch)
        for name, (folder, _) in COMMANDS.items():
            before = {key: (home / folder / key).stat() for key in snapshot(home / folder)}
            command(name, folder)
            now = {key: (home / folder / key).stat() for key in snapshot(home / folder)}
            written[name] = {
                key for key in now if now[key].st_ino != getattr(before.get(key), "st_ino", 0)
            }
        yield home, written


@pytest.fixture
def made(_made):
    return _made[0]


@pytest.fixture
def written(_made):
    return _made[1]


@pytest.mark.parametrize("fresh", [False, True])
@pytest.mark.parametrize("name", COMMANDS)
def test_a_folder_full_of_a_users_files_under_our_names(written, tmp_path, name, fresh):
    for names in (set().union(*written.values()), set().union(*written.values()) - {RECORD}):
        mine = plant(folder := tmp_path / str(len(names)), names)
        with pytest.raises(pipeline.PipelineError):
            command(name, folder, fresh)
        assert snapshot(folder) == mine


@pytest.mark.parametrize("name", COMMANDS)
def test_any_one_of_them_is_named_before_any_work(made, written, tmp_path, name):
    for number, path in enumerate(sorted(written[name] - {RECORD})):
        if path.startswith(("traces.zarr/", "gof/chains/")) and path.count("/") > 3:
            continue  # as the others in those folders
        folder = tmp_path / str(number)
        if name in ("gof", "report"):
            if path.startswith(("work/", "gof/chains/")):
                continue  # the run has reserved these
            shutil.copytree(made / "run", folder)
        plant(folder, [path])
        before = snapshot(folder)
        for fresh in (False, True):
            with pytest.raises(InputError, match=f"your own files .*\n  {path.split('/')[0]}"):
                command(name, folder, fresh)
        assert snapshot(folder) == before


@pytest.mark.parametrize("name", [name for name in COMMANDS if name not in ("their run", "study")])
def test_a_users_files_in_our_folders_outlast_fresh(made, tmp_path, name):
    folder = shutil.copytree(made / COMMANDS[name][0], tmp_path / "copy")
    places = [Path(), *(path.relative_to(folder) for path in folder.rglob("*/"))]
    kinds = ("mine.pdf", "mine.svg", "mine.json", "mine.npz", "mine.csv")
    mine = plant(folder, {(place / kind).as_posix() for place in places for kind in kinds})
    assert command(name, folder, fresh=True) == 0
    assert mine.items() <= snapshot(folder).items()


def test_init_and_convert_replace_nothing(made, tmp_path):
    call("init", tmp_path)
    mine, before = plant(tmp_path, snapshot(tmp_path)), snapshot(made)
    call("init", tmp_path)
    call("convert", "run.txt")
    assert (snapshot(tmp_path), snapshot(made)) == (mine, before)


def test_python_follows_the_same_rule(made, tmp_path):
    mine = plant(tmp_path, ["estimates.csv"])
    with pytest.raises(InputError, match=r"estimates\.csv was not written by"):
        pipeline.fit("edges.csv", ["Arc"], out=tmp_path, fresh=True)
    with pytest.raises(InputError, match="not a new or empty folder"):
        pipeline.load("run").save(tmp_path)
    assert snapshot(tmp_path) == mine


def test_simulated_networks_that_have_become_the_data_are_kept(made, tmp_path):
    folder = shutil.copytree(made / "simulate", tmp_path / "copy")
    nodes = f"network.nodes={folder / 'networks/nodes.csv'}"
    edges = f"network.edges={folder / 'networks/network_1.csv'}"
    with pytest.raises(InputError, match=r"nodes\.csv holds data that this command reads"):
        call("simulate", "model.toml", "--fresh", "--set", nodes, edges, "--out", folder)


def test_nothing_made_from_private_ties_can_be_read_by_others(made, tmp_path):
    pipeline.load("run").save(tmp_path / "saved")
    folders = {made / folder for folder, _ in COMMANDS.values()} - {made / "their-simulation"}
    paths = [p for folder in (*folders, tmp_path / "saved") for p in (folder, *folder.rglob("*"))]
    assert [path for path in paths if path.stat().st_mode & 0o077] == []
    # This one was made from no data.
    usual = (made / "model.toml").stat().st_mode
    assert (made / "their-simulation/stats.txt").stat().st_mode == usual


def test_an_edited_result_is_the_users(tmp_path):
    own = OwnFiles(tmp_path)
    own.write("figures/a.svg", "ours")
    own.write("figures/b.svg", "ours")
    (tmp_path / "figures/a.svg").write_text("Ours")
    own.remove("figures/*")
    with pytest.raises(InputError, match="has been changed since"):
        own.write("figures/a.svg", "new")
    assert {p.name: p.read_text() for p in tmp_path.glob("figures/*")} == {"a.svg": "Ours"}


@pytest.mark.parametrize("target", ["same.csv", "absent.csv"])
def test_a_link_in_the_place_of_a_result_is_the_users(tmp_path, target):
    own, link = OwnFiles(tmp_path), tmp_path / "a.csv"
    own.write("a.csv", "ours")
    link.rename(tmp_path / "same.csv")
    link.symlink_to(target)
    own.remove("a.csv")
    with pytest.raises(InputError):
        own.write("a.csv", "new")
    assert link.readlink() == Path(target)


def test_a_working_folder_may_be_a_link_to_another_disk(tmp_path):
    (tmp_path / "scratch").mkdir()
    (tmp_path / "run").mkdir()
    (tmp_path / "run/traces.zarr").symlink_to("../scratch")
    own = OwnFiles(tmp_path / "run")
    own.reserve("traces.zarr/")
    plant(tmp_path / "scratch", ["zarr.json", "notes.txt"])
    own.remove("traces.zarr/")
    assert [path.name for path in (tmp_path / "run/traces.zarr").iterdir()] == ["notes.txt"]


@pytest.mark.parametrize("renamed", [False, True])
def test_a_crash_on_either_side_of_the_rename(tmp_path, monkeypatch, renamed):
    def crash(path, target):
        if renamed:
            os.replace(path, target)
        raise KeyboardInterrupt

    OwnFiles(tmp_path).write("ours.csv", "old")
    monkeypatch.setattr(files, "rename", crash)
    for name in ("ours.csv", "later.csv"):
        with pytest.raises(KeyboardInterrupt):
            OwnFiles(tmp_path).write(name, "new")
    plant(tmp_path, ["later.csv"])
    OwnFiles(tmp_path).remove("*.csv")
    assert set(snapshot(tmp_path)) == {RECORD, "later.csv"}


def test_a_record_that_was_cut_short_or_names_other_folders(tmp_path):
    own, mine = OwnFiles(tmp_path / "run"), plant(tmp_path, ["outside.csv"])
    own.write("a.csv", "ours")
    with own.record.open("a") as record:
        record.write('["../outside.csv", "reserved"]\n["b.cs')
    OwnFiles(own.root).write("b.csv", "ours")
    OwnFiles(own.root).remove("*")
    assert set(snapshot(tmp_path)) == {*mine, f"run/{RECORD}"}


def test_a_record_that_cannot_be_read_is_set_aside_by_fresh(made, tmp_path):
    folder = RunFolder(shutil.copytree(made / "run", tmp_path / "run"))
    plant(folder.root, ["state.json"])
    with folder.locked():
        folder.discard_run()
    (kept,) = folder.root.glob("state.json*")
    assert kept.read_text() == MINE
    assert not any((folder.root / name).exists() for name in ("run.json", "traces.zarr", "gof"))


def written_from(data, out):
    """The permissions and the group of a result, and those of a reserved folder."""
    usual = os.umask(0o002)
    try:
        with RunFolder(out).opened(["a.csv"], data) as own:
            own.write("a.csv", "")
            own.reserve("work/checkpoints/")
    finally:
        os.umask(usual)
    result, folder = (out / "a.csv").stat(), (out / "work/checkpoints").stat()
    assert result.st_gid == folder.st_gid
    return stat.S_IMODE(result.st_mode), stat.S_IMODE(folder.st_mode), result.st_gid


@pytest.mark.parametrize(
    ("file", "its_folder", "out", "expected"),
    [
        (0o644, 0o755, "out", (0o664, 0o775)),
        (0o600, 0o755, "out", (0o600, 0o700)),
        (0o640, 0o755, "out", (0o640, 0o750)),
        (0o660, 0o755, "out", (0o660, 0o770)),
        (0o604, 0o755, "out", (0o600, 0o700)),  # its group is shut out
        (0o644, 0o700, "out", (0o600, 0o700)),
        (0o644, 0o750, "out", (0o640, 0o750)),
        (0o644, 0o700, "data/out", (0o664, 0o775)),  # behind the same door
    ],
)
def test_results_are_as_open_as_the_data(tmp_path, file, its_folder, out, expected):
    plant(tmp_path, ["data/ties.csv", "nodes.csv"])
    (tmp_path / "data/ties.csv").chmod(file)
    (tmp_path / "nodes.csv").chmod(0o644)
    (tmp_path / "data").chmod(its_folder)
    (tmp_path / "link.csv").symlink_to("data/ties.csv")
    data = [tmp_path / "link.csv", tmp_path / "nodes.csv"]
    assert written_from(data, tmp_path / out)[:2] == expected


def test_a_network_from_memory_gives_private_results(tmp_path):
    assert written_from(None, tmp_path)[:2] == (0o600, 0o700)


def test_earlier_results_are_closed_when_the_data_are(tmp_path):
    plant(tmp_path, ["ties.csv"])
    data, out = [tmp_path / "ties.csv"], tmp_path / "out"
    written_from(data, out)
    mine = plant(out, ["work/checkpoints/t/chain1-5.npz", "work/checkpoints/notes.txt"])
    data[0].chmod(0o600)
    with RunFolder(out).opened([], data):
        still_open = {name for name, (_, mode) in snapshot(out).items() if mode & 0o077}
    assert still_open == {name for name in mine if name.endswith("notes.txt")}


def test_results_go_to_the_group_of_the_data_or_to_none(tmp_path, monkeypatch):
    plant(tmp_path, ["ties.csv", "nodes.csv"])
    ties, nodes = tmp_path / "ties.csv", tmp_path / "nodes.csv"
    own = ties.stat().st_gid
    other = min({*os.getgroups(), *[own + 1] * (os.getuid() == 0)} - {own}, default=None)
    if other is None:
        pytest.skip("needs a second group")
    os.chown(ties, -1, other)
    for path in (ties, nodes):
        path.chmod(0o640)
    assert written_from([ties], tmp_path / "one") == (0o640, 0o750, other)
    assert written_from([ties, nodes], tmp_path / "two") == (0o600, 0o700, own)

    def not_a_member(*_):
        raise PermissionError

    monkeypatch.setattr(os, "chown", not_a_member)
    assert written_from([ties], tmp_path / "three") == (0o600, 0o700, own)
