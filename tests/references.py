"""The reference networks, which lie beside the checkout and are not part of it."""

import json
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"


def reference(name):
    """The folder and the reference answers of a network. Skips the test when it is absent."""
    folder = SHARED / "networks" / name
    if not folder.is_dir():
        pytest.skip(f"the reference network {name} is not in ../shared/networks")
    return folder, json.loads((folder / "reference.json").read_text())
