"""Small files of the kinds that people report, kept with their answers beside the checkout."""

import json
import re

import numpy as np
import pytest

from pipeline.config.load import load_config
from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.encode import encode
from pipeline.preprocess.graph import preparation_task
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
        said = " ".join(network.warnings + network.notes)
    except InputError as error:
        network, said = None, str(error)
    if "observed" in case:
        assert network, said
        assert [statistic(network, *term) for term in terms] == case["observed"]
        assert network.n_nodes == case.get("nodes", network.n_nodes)
    else:
        assert all(word in said for word in case["says"])


MISREAD = [
    *sorted(path.name for path in SHARED.glob("cases/default-*")),
    *sorted(path.name for path in SHARED.glob("cases/r-*")),
    *sorted(path.name for path in SHARED.glob("cases/statnet-*")),
    "counts-under-another-name",
    "covariate-list-without-values",
    "ids-column-taken-by-position",
    "parquet-index-as-id",
    "siena-code-beside-two-strengths",
    "two-mode-second-column-named-source",
]


@pytest.mark.parametrize("name", [name for name in MISREAD if name != "default-missing-age"])
def test_with_no_key_set(name):
    if not (folder := SHARED / "cases" / name).is_dir():
        pytest.skip("the cases are not in ../shared/cases")
    expected = json.loads((folder / "expected.json").read_text())
    try:
        found = preparation_task(load_config(folder / "model.toml")).compute(scheduler="sync")
    except InputError as error:
        found, said = None, str(error).replace(str(folder), "")
    if found is None:
        assert expected.get("refused", expected.get("says", "no refusal")) in said
        return
    if "says" in expected and not name.startswith("statnet"):
        assert expected["says"] in " ".join(found.warnings)
    elif "rows" in expected:
        assert found.problem.labels == expected["rows"]
    elif "estimates" in expected:  # of the density alone
        network = found.reading.network
        seen = network["nodes"] * (network["nodes"] - 1) - network["unobserved_pairs"]
        odds = network["edges"] / (seen - network["edges"])
        assert [np.log(odds)] == pytest.approx(expected["estimates"], abs=1e-4)
    else:
        assert found.observed.tolist() == pytest.approx(expected["statistics"], rel=1e-9)
        assert len(found.problem.ties.ids) == expected.get("nodes", len(found.problem.ties.ids))
