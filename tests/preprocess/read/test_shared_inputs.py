"""Small files of the kinds that people report, kept with their answers beside the checkout."""

import json
import re

import pytest

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.encode import encode
from pipeline.preprocess.read import read_network
from tests.references import SHARED

FOLDER = SHARED / "inputs"
CASES = json.loads((FOLDER / "expected.json").read_text()) if FOLDER.is_dir() else []


def statistic(network, term, column):
    if term == "Arc":
        return len(network.arcs)
    values = encode(network, column, "continuous" if term == "Diff" else "categorical").values
    sent, received = values[network.arcs.T]
    return (
        sum(gap for gap in abs(sent - received) if gap > 0)
        if term == "Diff"
        else sum(sent == received)
    )


@pytest.mark.skipif(not CASES, reason="the sample files are not in ../shared/inputs")
@pytest.mark.parametrize(
    "case", CASES or [None], ids=lambda case: case and case["network"]["edges"]
)
def test_case(case):
    settings = NetworkSettings.model_validate(case["network"], context={"folder": FOLDER})
    terms = [re.fullmatch(r"(\w+)\(?(\w*)\)?", term).groups() for term in case["terms"]]
    try:
        network = read_network(settings, [column for _, column in terms if column])
        said = " ".join(network.warnings)
    except InputError as error:
        network, said = None, str(error)
    if "observed" in case:
        assert network, said
        assert [statistic(network, *term) for term in terms] == case["observed"]
        assert network.n_nodes == case.get("nodes", network.n_nodes)
    else:
        assert all(word in said for word in case["says"])
