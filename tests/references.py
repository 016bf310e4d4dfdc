"""Networks with known answers: our own in tests/statnet, and public ones beside the checkout."""

import json
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
STATNET = ROOT / "tests" / "statnet"
SHARED = ROOT.parent / "shared"
FITTED, OWN = ["directed", "undirected"], ["directed", "undirected", "two-mode"]


def reference(name):
    """The folder and the reference answers of a network. Skips the test when it is absent."""
    folder = (STATNET if name in OWN else SHARED / "networks") / name
    if name not in OWN and not folder.is_dir():
        pytest.skip(f"the public network {name} is not in ../shared/networks")
    return folder, json.loads((folder / "reference.json").read_text())
