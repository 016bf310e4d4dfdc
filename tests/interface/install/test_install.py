"""What an installed user gets."""

import os
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import pytest

from pipeline.interface.commands.init import STARTER_FOLDERS
from tests.networks import command
from tests.references import ROOT

STARTER = {
    path.relative_to(ROOT).as_posix()
    for name in STARTER_FOLDERS
    for path in (ROOT / name).iterdir()
    if path.is_file()
}


def python(*words, cwd, path=ROOT):
    done = subprocess.run(
        [sys.executable, *map(str, words)],
        cwd=cwd,
        env=os.environ | {"PYTHONPATH": str(path)},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    return done


def files_in(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The unpacked wheel, built from the sdist as an index's would be."""
    folder = tmp_path_factory.mktemp("build")
    python("-m", "hatchling", "build", "-t", "sdist", "-d", folder, cwd=ROOT)
    with tarfile.open(next(folder.glob("*.tar.gz"))) as sdist:
        sdist.extractall(folder / "source", filter="data")
    (source,) = (folder / "source").iterdir()
    python("-m", "hatchling", "build", "-t", "wheel", "-d", folder, cwd=source)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(folder / "site")
    return folder / "site"


def test_the_wheel_holds_the_packages_whole_and_nothing_else(installed):
    expected = {f"pipeline/starter/{name}" for name in STARTER}
    for package in ("pipeline", "ergm_kernels"):
        expected |= {f"{package}/{n}" for n in files_in(ROOT / package) if "__pycache__" not in n}
    held = {n for n in files_in(installed) if ".dist-info/" not in n and "__pycache__" not in n}
    assert held == expected
    assert {"pipeline/py.typed", "pipeline/starter/examples/school/model.toml"} <= held


def test_the_sdist_and_the_wheel_pass_twine_check(installed):
    built = [*installed.parent.glob("*.tar.gz"), *installed.parent.glob("*.whl")]
    done = python("-m", "twine", "check", "--strict", *built, cwd=installed.parent)
    assert done.stdout.count("PASSED") == 2
    assert {path.name for path in installed.glob("*.dist-info/licenses/**/LICENSE*")} == {
        "LICENSE",
        "LICENSE.txt",
    }


def test_init_needs_no_checkout(installed, tmp_path):
    where = python("-c", "import pipeline; print(pipeline.__file__)", cwd=tmp_path, path=installed)
    assert Path(where.stdout.strip()).is_relative_to(installed)
    python("-m", "pipeline", "init", cwd=tmp_path, path=installed)
    assert files_in(tmp_path) == STARTER
    assert all((tmp_path / name).read_bytes() == (ROOT / name).read_bytes() for name in STARTER)


def test_help_imports_nothing_slow(installed, tmp_path):
    done = python("-X", "importtime", "-m", "pipeline", "--help", cwd=tmp_path, path=installed)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "init" in done.stdout
    assert "pipeline.cli" in imported
    assert not imported & {"numba", "dask", "distributed", "numpy", "pandas", "pydantic"}


@pytest.mark.parametrize(
    ("words", "unneeded"),
    [("terms", "pydantic"), ("run examples/school/model.toml --set model.trems=1", "numpy")],
)
def test_terms_and_a_mistyped_key_import_nothing_slow(words, unneeded):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "pipeline", *words.split()],
        cwd=ROOT,
        capture_output=True,
        text=True,
        check=False,
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "AltInStars" in done.stdout or "trems" in done.stderr
    assert "rich" in imported
    assert not imported & {"numba", "dask", "pandas", "scipy", "zarr", unneeded}


def test_init_overwrites_nothing(tmp_path):
    (tmp_path / "jobs").mkdir()
    (tmp_path / "jobs/slurm.toml").write_text("mine")
    done = command("init", tmp_path)
    assert f"kept  {tmp_path / 'jobs/slurm.toml'}" in done.stdout
    assert (tmp_path / "jobs/slurm.toml").read_text() == "mine"
    assert files_in(tmp_path) == STARTER
    refused = command("init", tmp_path / "jobs/slurm.toml")
    assert (refused.returncode, "is a file" in refused.stderr) == (2, True)
