"""What `simulate` writes can be read as the model's data again."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from pipeline.config.load import validate
from pipeline.preprocess.graph import problem_task
from pipeline.store.identity import model_identity
from pipeline.workflows.simulate.design import from_config
from pipeline.workflows.simulate.nodes import attributes_of_run, node_table
from tests.preprocess.read.files import NAMES, assert_attributes, lines, people, read, save, ties

TERMS = ["Arc", "Diff(age)", "Matching(group)"]
EDGES = lines([("from", "to"), *ties(NAMES)])
NODES = lines([("id", "age", "group"), *people(NAMES)])


def model(folder, nodes=NODES, terms=TERMS, **sections):
    save(folder, "e.csv", EDGES)
    save(folder, "n", nodes)
    keys = {"network": {"edges": "e.csv", "nodes": "n"}, "model": {"terms": terms}}
    return validate(keys | {"simulate": {"theta": [0.0] * len(terms)}} | sections, folder, "model")


def written(config):
    source, _ = from_config(config)
    return node_table(source.design.ties, source.attributes).encode()


def test_attributes_that_were_read(tmp_path):
    assert_attributes(read(tmp_path, EDGES, written(model(tmp_path)), ["age", "group"]))


def test_a_hub_has_no_row(tmp_path):
    zeros = {"terms": TERMS, "missing_attributes": "zero"}
    config = model(tmp_path, preprocess={"max_degree": 1}, model=zeros)
    save(tmp_path, "e.csv", "from,to\nAnn,Bob\nAnn,Null\nBob,Null\nZoë,José\n")
    rows = written(config).decode().splitlines()
    assert rows == ["id,age,group", "Bob,30.0,é", "José,,x", "NA,44.25,", "Zoë,60.0,z"]


@pytest.mark.parametrize(
    ("term", "first"), [("Sender(smokes)", "No"), ("Sender(smokes=2)", "2"), ("Diff(smokes)", "2")]
)
def test_a_label_or_its_code(tmp_path, term, first):
    table = pd.DataFrame({"id": NAMES, "smokes": [2, 1, 1, np.nan, 2, 1]})
    labels = {"smokes": {1: "Yes", 2: "No"}}
    table.to_stata(tmp_path / "n.dta", write_index=False, value_labels=labels, version=118)
    config = model(tmp_path, (tmp_path / "n.dta").read_bytes(), ["Arc", term])
    rows = written(config).decode().splitlines()
    assert (rows[1], rows[4]) == (f"Ann,{first}", "NA,")


def test_a_run_gives_its_attributes_only_while_its_files_are_the_same(tmp_path):
    config = model(tmp_path)
    problem, _ = problem_task(config).compute(scheduler="sync")
    record = SimpleNamespace(identity=model_identity(config, problem))
    table, warnings = attributes_of_run(config, record)
    assert (table["age"].tolist()[:2], warnings) == ([21.5, 30], [])
    save(tmp_path, "n", NODES.replace("21.5", "22"))
    table, warnings = attributes_of_run(config, record)
    assert (table, "have changed" in warnings[0]) == (None, True)
    (tmp_path / "n").unlink()
    assert "does not exist" in attributes_of_run(config, record)[1][0]
