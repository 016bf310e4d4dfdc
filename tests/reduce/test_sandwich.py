import numpy as np
import pytest

from pipeline.reduce.sandwich import sandwich


def test_without_the_models_variance_it_is_never_narrower_than_the_plain_error():
    information = np.diag([4.0, 1e6])
    assert sandwich(information, np.diag([12.0, -1.0])) == pytest.approx(np.diag([0.75, 1e-6]))


@pytest.mark.parametrize(
    ("by_node", "modelled", "expected"),
    [(1, 6, 6), (-3, 2.5, 2.5), (-3, -1, 2), (16, 8, 12), (24, 8, 24), (400, 8, 400)],
)
def test_the_models_variance_is_the_floor_and_a_large_excess_counts_whole(
    by_node, modelled, expected
):
    found = sandwich(*np.array([4.0, by_node, modelled]).reshape(3, 1, 1))
    assert found.item() == pytest.approx(expected / 4**2)


def test_it_does_not_depend_on_how_the_terms_are_combined():
    rng = np.random.default_rng(1)
    matrices = [root @ root.T for root in rng.normal(size=(3, 4, 6))]
    mixing = rng.normal(size=(4, 4)) * [1, 10, 100, 1000]
    mixed = sandwich(*(mixing.T @ one @ mixing for one in matrices))
    assert mixing @ mixed @ mixing.T == pytest.approx(sandwich(*matrices))
