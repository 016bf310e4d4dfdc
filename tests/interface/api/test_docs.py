"""The examples in the docs."""

import os
import re
import runpy
import subprocess
import sys
import textwrap
import tomllib

import pytest

from pipeline.config.load import validate
from pipeline.preprocess.formula.terms import network_kind, parse_model
from tests.networks import command, write_model
from tests.references import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    """Those with no title. A tutorial's have titles, and test_tutorials.py runs them."""
    fenced = re.findall(rf"(?ms)^ *```{language}\n(.*?)^ *```", page.read_text(encoding="utf-8"))
    return list(map(textwrap.dedent, fenced))


def pages_with(language):
    return [pytest.param(page, id=page.name) for page in PAGES if blocks(page, language)]


@pytest.fixture
def folder(tmp_path):
    assert command("init", tmp_path).returncode == 0
    return tmp_path


@pytest.mark.parametrize("page", pages_with("python"))
def test_the_python_blocks_run_as_one_script_without_a_main_guard(page, folder):
    script = "\n".join(blocks(page, "python"))
    if "results/MODEL" in script:  # stands for any finished run
        model = write_model(folder, ["Arc", "Reciprocity"], 30, estimation={"chains": 2})
        assert command("run", model, "--out", folder / "results/MODEL").returncode == 0
    (folder / "example.py").write_text(script, encoding="utf-8")
    done = subprocess.run(
        [sys.executable, "example.py"],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    assert "Traceback" not in done.stderr
    assert "did not converge" not in done.stderr


@pytest.mark.parametrize("page", pages_with("toml"))
def test_the_toml_blocks_are_model_files_or_cluster_profiles(page):
    for block in blocks(page, "toml"):
        keys = tomllib.loads(block)
        is_profile = not any(isinstance(value, dict) for value in keys.values())
        config = validate({"cluster": keys} if is_profile else keys, ROOT, page.name)
        if config.model.terms:
            network = config.network
            parse_model(
                config.model, network_kind(network.directed is not False, network.bipartite)
            )


def test_the_page_of_terms_is_what_the_table_of_terms_gives():
    writer = runpy.run_path(str(ROOT / "docs" / "write_terms.py"))
    assert writer["PAGE"].read_text(encoding="utf-8") == writer["page"](), "run docs/write_terms.py"


def test_every_link_leads_to_a_file_and_a_heading():
    for page in [*PAGES, ROOT / "data" / "README.md", ROOT / "CONTRIBUTING.md"]:
        text = page.read_text(encoding="utf-8")
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
            target = page.parent / path if path else page
            assert target.exists(), (page.name, path)
            if anchor:
                titles = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
                slugs = [
                    re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles
                ]
                assert anchor in slugs, (page.name, path, anchor)
