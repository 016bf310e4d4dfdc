import numpy as np
import pytest

from pipeline.workflows.gof.compare import compare, grade, two_sided_p


def found(dz=0.0, sampled=None, **values):
    return {"values": values, "sampled": sampled or {}, "dz": [dz]}


def random_network(rng, mean=3.0):
    degrees = np.bincount(rng.poisson(mean, 200))
    counts = {str(k): int(n) for k, n in enumerate(degrees) if n}
    singles = {f"number{k}": {"": rng.exponential()} for k in range(6)}
    return found(rng.normal(), degree=counts, **singles)


def test_p_values_count_the_observed_network_and_its_ties():
    others = list(range(1, 40))
    assert two_sided_p(0, others) == two_sided_p(40, others) == 2 / 40
    assert two_sided_p(1, others) == 4 / 40
    assert two_sided_p(20, others) == two_sided_p(5, [5] * 39) == 1


@pytest.mark.parametrize(("n", "lower", "upper"), [(5, 1, 5), (78, 1, 78), (199, 5, 195)])
def test_the_envelope_leaves_out_at_most_one_network_in_forty_a_side(n, lower, upper):
    others = [found(dz=k + 1.0) for k in range(n)]
    (row,) = compare(found(), others, {"Arc": 100.0}, test=False)
    assert (row["lower"], row["upper"], row["mean"]) == (100 + lower, 100 + upper, 100.5 + n / 2)
    assert row["p"] is row["summary_p"] is row["adjusted_p"] is None


def test_bins_are_the_union_filled_with_zero_and_in_order():
    observed = found(geodesic_distance={"2": 4, "unreachable": 1})
    others = [
        found(geodesic_distance={"10": 6}, sampled={"geodesic_distance": ["10"]}),
        found(geodesic_distance={"2": 2}),
    ]
    rows = compare(observed, others, {"Arc": 1.0}, test=False)[1:]
    seen = [(row["bin"], row["observed"], row["mean"], row["sampled"]) for row in rows]
    assert seen == [("2", 4, 1, False), ("10", 0, 3, True), ("unreachable", 1, 0, False)]


def test_counts_beyond_64_bits_keep_their_rank():
    others = [found(triad_census={"003": 2**70 + k}) for k in range(1, 40)]
    row = compare(found(triad_census={"003": 2**70}), others, {"Arc": 1.0}, test=True)[1]
    assert (row["observed"], row["lower"], row["p"]) == (2**70, 2**70 + 1, 0.05)


def test_a_true_model_is_marked_at_the_stated_rates():
    rng, trials = np.random.default_rng(1), 500
    pool = [random_network(rng) for _ in range(3000)]
    marked = poor = 0
    for _ in range(trials):
        observed, *others = (pool[k] for k in rng.choice(len(pool), 60, replace=False))
        rows = compare(observed, others, {"Arc": 1.0}, test=True)
        marked += next(row for row in rows if row["summary"] == "degree")["summary_p"] <= 0.1
        poor += any(grade(row["summary_p"], row["adjusted_p"]) == "poor" for row in rows)
    assert abs(marked - 0.1 * trials) < 3 * np.sqrt(trials * 0.1 * 0.9)
    assert 0 < poor < 0.05 * trials + 3 * np.sqrt(trials * 0.05 * 0.95)


def test_a_wrong_distribution_is_poor():
    rng = np.random.default_rng(2)
    others = [random_network(rng) for _ in range(99)]
    rows = compare(random_network(rng, mean=4.0), others, {"Arc": 1.0}, test=True)
    assert {
        row["summary"] for row in rows if grade(row["summary_p"], row["adjusted_p"]) == "poor"
    } == {"degree"}
