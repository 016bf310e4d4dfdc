"""The tutorials, run from their own blocks.

A block with a file name for its title is saved, and a shell block is run. A text block is part of
what the shell block before it prints. The block "Install" is left to .ci/run, which installs alike.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from pipeline.version import __version__
from tests.references import ROOT

pytest_plugins = ["tests.slurm"]

BLOCK = re.compile(r'(?ms)^```(\w+)(?: title="(.*?)")?\n(.*?)^```')


def blocks(page):
    text = (ROOT / page).read_text(encoding="utf-8")
    return BLOCK.findall(text.replace("<!-- printed -->", "```text").replace("<!-- end -->", "```"))


def begins_with(printed, shown):
    """Word for word and digit for digit, but for spacing: the seed fixes every draw."""
    start = shown.split()
    return printed.split()[: len(start)] == start


def assert_is_excerpt(shown, printed):
    rest = iter(printed.splitlines())
    for line in filter(None, shown.splitlines()):
        assert any(begins_with(other, line) for other in rest), f"{line}\nis not in\n{printed}"


def follow(page, folder):
    """Do what the page says in one shell, check the output that it shows, and return all output."""
    script, shown = ["set -e"], []
    for language, title, text in blocks(page):
        if language == "text":
            shown.append((len(script) - 1, text))
        elif language != "sh":
            script.append(f"cat > {title} <<'END'\n{text}END")
        elif title != "Install":
            script.append(f"echo '<step {len(script)}>'\n{text}")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        ["bash", "-c", "\n".join(script)],
        cwd=folder,
        env=os.environ | {"PATH": path, "PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
        check=False,
    )
    (folder / "printed.txt").write_text(done.stdout, encoding="utf-8")  # to paste from
    assert done.returncode == 0, done.stderr
    assert "Warning" not in done.stderr
    assert shown
    for step, text in shown:
        assert_is_excerpt(text, done.stdout.split(f"<step {step}>")[1].split("<step ")[0])
    return done.stdout


@pytest.mark.parametrize(
    "stale", ["Edge -3.242", "Edge -3.24", "Arc -3.241", "Edge -3.241 *** 0.05", "nodes 3"]
)
def test_a_stale_line_is_noticed(stale):
    printed = "nodes  34\nEdge  -3.241  ***  0.02"
    assert_is_excerpt("nodes 34\n\nEdge -3.241 ***", printed)
    with pytest.raises(AssertionError):
        assert_is_excerpt(stale, printed)


def test_from_data_to_a_table(tmp_path):
    printed = follow("docs/tutorial.md", tmp_path)
    assert "No summary shows the model to fit poorly." in printed
    folder = tmp_path / "tutorial"
    assert r"\begin{tabular}" in (folder / "table.tex").read_text(encoding="utf-8")
    for name in ("karate.png", "results/first/report.html", "examples/karate/LICENSE.txt"):
        assert (folder / name).is_file()
    (headline,) = (text for language, _, text in blocks("README.md") if language == "text")
    assert_is_excerpt(headline, printed)


def test_a_sample_of_networks(tmp_path):
    printed = follow("docs/samples.md", tmp_path)
    assert "The networks differ in edges" in printed
    for name in ("report.html", "meta.html", "meta_figures/forest-4.svg"):
        assert (tmp_path / "survey" / "villages" / name).is_file()


def test_from_a_laptop_to_slurm(slurm, tmp_path):
    follow("docs/tutorial-slurm.md", tmp_path)
    (log,) = (tmp_path / "on-slurm").glob("ergm-driver-*.log")
    assert "Verdict: converged" in log.read_text(encoding="utf-8")
    jobs = slurm.call("scontrol", "--oneliner", "show", "jobs").splitlines()
    names = [re.search(r"JobName=(\S+)", job)[1] for job in jobs if str(tmp_path) in job]
    assert "ergm-driver" in names
    assert len(set(names)) == 2  # and the workers' name


def test_the_version_to_cite_is_this_one():
    assert f"\nversion: {__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    assert f"ergm-pipeline {__version__}" in (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
