import numpy as np
import pytest

from ergm_kernels.terms.forms import TermKind
from pipeline.config.model import ModelSettings
from pipeline.interface.api.statnet import in_statnet_parameters, statnet_weights
from pipeline.preprocess.formula.spelling import Attribute
from pipeline.preprocess.formula.terms import ModelTerm, parse_model
from tests.references import OWN, reference


def converted(terms, theta, covariance=None, network="directed", fixed=None, incomplete=()):
    model = parse_model(ModelSettings(terms=terms, fixed=fixed or {}), network)
    covariance = np.eye(len(theta)) if covariance is None else covariance
    return in_statnet_parameters(
        model, np.array(theta, float), np.array(covariance), network == "directed", incomplete
    )


def test_stars_move_the_intercept_and_its_error():
    covariance = [[4, -1, 0], [-1, 1, 0], [0, 0, 9]]
    table = converted(["Arc", "AinS(3)", "A2P-D"], [-5, 0.5, 0.4], covariance)
    assert list(table.index) == [
        "edges",
        "gwideg.fixed.1.09861228866811",
        "gwdsp.ISP.fixed.0.693147180559945",
    ]
    assert table.estimate.tolist() == pytest.approx([-3.5, -1.5, 0.2])
    assert table.se.tolist() == pytest.approx([(4 - 6 + 9) ** 0.5, 3, 1.5])
    undirected = converted(["Edge", "AltStars"], [-5, 0.5], network="undirected")
    assert undirected.estimate.tolist() == pytest.approx([-3, -1])


def test_a_term_without_a_counterpart_keeps_its_name():
    terms = ["Arc", "A2P-TD", "Mismatching(a)", "MismatchingReciprocity(b)", "Mismatching(b)"]
    table = converted([*terms, "Sender(sex=F)"], [1, 2, 3, 4, 5, 6], incomplete=["a"])
    assert table.estimate.to_dict() == (
        {"edges": 6, terms[1]: 2, terms[2]: 3, terms[3]: 4, "nodematch.b": -5}
        | {"nodeofactor.sex.F": 6}
    )


def test_fixed_terms_stay_fixed():
    fixed = {"Arc": -2.0, "Reciprocity": -np.inf}
    table = converted(["Arc", "AinS"], [-2, 1, -np.inf], np.diag([0, 1, 0]), fixed=fixed)
    assert table.estimate.to_dict() == {"edges": -2, "AinS": 1, "mutual": -np.inf}
    assert table.se.isna().tolist() == [True, False, True]


@pytest.mark.parametrize("name", ["directed", "sampson", "simulated-300"])
def test_a_reference_fit_comes_back(name):
    fit = reference(name)[1]["fits"][0]
    ours, theirs = fit["estimnet"], fit["mcmle"]
    # The covariance in our parameters, by the inverse relation: θ(AltInStars) = −θ(gwideg) / 2.
    back = np.eye(len(ours["terms"]))
    for k in (k for k, term in enumerate(ours["terms"]) if "Stars" in term):
        back[k, k], back[0, k] = -0.5, 1
    covariance = back @ np.array(theirs["covariance"]) @ back.T
    assert np.sqrt(covariance.diagonal()) == pytest.approx(ours["se"], rel=1e-4)
    table = converted(ours["terms"], ours["estimate"], covariance)
    assert list(table.index) == fit["terms"]
    assert table.estimate.tolist() == pytest.approx(theirs["estimate"], abs=1e-5)
    assert table.se.tolist() == pytest.approx(theirs["se"], rel=1e-4)


@pytest.mark.parametrize("name", [*OWN, "simulated-300", "faux-mesa-high", "inouye-pyke"])
def test_each_statistic_is_that_sum_of_statnets(name):
    answers = reference(name)[1]
    ours, unmatched = answers["estimnet_statistics"], set()
    for group in (ours["plain"], *ours["alternating"]):
        lam = group.pop("lambda", None)
        for label, value in group.items():
            stem, _, column = label.rstrip(")").partition("(")
            kind = "binary" if stem in ("Sender", "Receiver", "Interaction") else "other"
            attributes = (Attribute(column, kind),) if column else ()
            row = TermKind(stem, "", "", (), number="λ" if lam else None)
            weights = statnet_weights(ModelTerm(label, row, lam, attributes), answers["directed"])
            if not weights:
                unmatched.add(stem)
                continue
            total = sum(weight * answers["statistics"][key] for key, weight in weights.items())
            assert total == pytest.approx(value), label
    assert unmatched <= {"AltTwoPathsTD", "DiffReciprocity"}
