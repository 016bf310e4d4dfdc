import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_array_equal

from pipeline.errors import InputError
from pipeline.preprocess.encode import encode
from tests.preprocess.read.files import lines, read


@pytest.fixture
def column(tmp_path):
    def encoded(cells, kind, level=None, **keys):
        nodes = lines([("id", "x"), *enumerate(cells.split("/"), 1)], ";")
        return encode(read(tmp_path, "1 2\n", nodes, ["x"], **keys), "x", kind, level)

    return encoded


@pytest.mark.parametrize("cells", ["1/0/NA", "1.0/0.0/", "1,0/0,0/", "Yes/no/null", "TRUE/False/"])
def test_binary(column, cells):
    encoded = column(cells, "binary")
    assert (encoded.values.tolist(), encoded.missing) == ([1, 0, 0], 1)


@pytest.mark.parametrize(
    ("cells", "level"),
    [
        ("F/M/NA", "F"),
        ("F/M/NA", "f"),
        ("F/f/NA", "F"),
        ("2/10/NA", "2"),
        ("2/10/NA", "2.0"),
        ("1/0/NA", "true"),
    ],
)
def test_indicator_of_a_level(column, cells, level):
    encoded = column(cells, "binary", level, lookalikes="keep")
    assert (encoded.values.tolist(), encoded.missing) == ([1, 0, 0], 1)


@pytest.mark.parametrize(
    ("cells", "levels", "values"),
    [
        ("10/9/NA/9.0", ["9", "10"], [1, 0, nan, 0]),
        ("b/none/a/", ["a", "b", "none"], [1, 2, 0, nan]),
        ("10/02/2", ["02", "2", "10"], [2, 0, 1]),
        ("1.10/1.1", ["1.1", "1.10"], [1, 0]),
        (f"{2**60 + 1}/{2**60}", [str(2**60), str(2**60 + 1)], [1, 0]),
    ],
)
def test_categorical(column, cells, levels, values):
    encoded = column(cells, "categorical", lookalikes="keep")
    assert encoded.levels == levels
    assert_array_equal(encoded.values, values)


def test_spellings_of_a_category_are_one_level(column):
    assert column("New York/new  york/Rome", "categorical").levels == ["New York", "Rome"]


@pytest.mark.parametrize(
    ("cells", "keys"),
    [
        ("-1.5/1234/NA", {}),
        ("−1,5/1234/", {}),
        ("-1,5/1.234,0/", {}),
        ("-1.5/1,234/", {}),
        ("-1,5/1 234/", {}),
        ("-15e-1/+1234./?", {"missing": ["?"]}),
        ("-1,5/1.234/-9", {"decimal": ",", "missing": {"X": [-9]}}),
    ],
)
def test_continuous(column, cells, keys):
    encoded = column(cells, "continuous", **keys)
    assert_array_equal(encoded.values, [-1.5, 1234, nan])
    assert encoded.missing == 1


def test_the_decimal_key(column):
    assert column("1,234/5", "continuous", decimal=",").values.tolist() == [1.234, 5]
    assert column("1,234/5", "continuous", decimal=".").values.tolist() == [1234, 5]
    assert column("1.234/5", "continuous", decimal=",").values.tolist() == [1234, 5]


def test_sets(column):
    encoded = column("10,2/NONE/NA/2/1,10,1", "set")
    assert (encoded.levels, encoded.missing) == (["1", "2", "10"], 1)
    assert encoded.members.tolist() == [1, 2, 1, 0, 2]
    assert encoded.offsets.tolist() == [0, 2, 2, 2, 3, 5]
    assert (encoded.members.dtype, encoded.offsets.dtype) == (np.int32, np.int64)
    assert_array_equal(encoded.values, [0, 0, nan, 0, 0])


@pytest.mark.parametrize(
    ("cells", "kind", "level", "message"),
    [
        ("F/M", "binary", None, r"Sender\(x=M\)"),
        ("F/F", "binary", None, r"Sender\(x=F\)"),
        ("1/2", "binary", None, "node 2 has '2'"),
        ("Female/Male", "binary", "Femal", "Did you mean 'Female'"),
        ("0/1", "binary", "F", "No node has"),
        ("1/old", "continuous", None, "node 2 has 'old'"),
        ("1/-inf", "continuous", None, "node 2 has '-inf'"),
        ("1/1e999", "continuous", None, "node 2 has 'inf'"),
        ("1,234/5", "continuous", None, r"network\.decimal"),
        ("1,5/2.5", "continuous", None, r"network\.decimal"),
        ("NA/NA", "categorical", None, "every node"),
    ],
)
def test_errors(column, cells, kind, level, message):
    with pytest.raises(InputError, match=message):
        column(cells, kind, level)


@pytest.mark.parametrize("kind", ["binary", "categorical", "continuous", "set"])
def test_strict_mode(column, kind):
    assert column("1/0", kind, strict=True).missing == 0
    with pytest.raises(InputError, match=r"\(3\).*network\.strict"):
        column("1/0/NA", kind, strict=True)


def test_an_attribute_of_one_mode_is_not_missing_on_the_other(tmp_path):
    network = read(tmp_path, "1 8\n2 9\n", "id,x\n1,5\n2,6\n", ["x"], bipartite=True, strict=True)
    encoded = encode(network, "x", "continuous")
    assert_array_equal(encoded.values, [5, 6, nan, nan])
    assert encoded.missing == 0
