"""`gof` at parameters from elsewhere, and its figures after a fit on folds."""

import numpy as np
import pytest
from scipy.special import expit

import pipeline
from pipeline.interface.report.gof_figures import envelope_plot
from tests.networks import result_in
from tests.workflows.gof.fits import client as client
from tests.workflows.gof.fits import fit, gof_in


def test_given_parameters_are_simulated_whole_and_marked(tmp_path, client):
    out = fit(tmp_path, client, ["Arc"], n_nodes=20, estimation={"method": "mple"})
    result, settings = pipeline.load(out), {"gof": {"networks": 40}}
    rows = result.gof(theta={"Arc": -0.5}, settings=settings, client=client, quiet=True)
    p = expit(-0.5)
    assert rows["mean"][0] == pytest.approx(380 * p, abs=4 * np.sqrt(380 * p * (1 - p) / 40))
    assert set(rows.basis) == {"given"}
    assert "poorly on the statistic Arc" in gof_in(out)["conclusion"]
    report = (out / "report.html").read_text()
    assert "but of Arc = -0.5" in report
    assert "Goodness of fit was judged" not in report
    assert result_in(out)["estimates"] == result.details["estimates"]
    with pytest.raises(pipeline.InputError, match=r"gof\.theta has 2 values"):
        result.gof(theta=[1, 2])


def test_on_a_fold_a_gap_that_the_fixed_ties_would_dwarf_is_drawn():
    keys = ("bin", "observed", "mean", "sd", "lower", "upper")
    counts = [
        ("0", 9040, 9000, 10, 8980, 9020),
        ("1", 500, 500, 0, 500, 500),
        ("2", 7, 8, 2, 4, 12),
    ]
    rows = [dict(zip(keys, row, strict=True)) for row in counts]
    axes = envelope_plot("degree", rows, "", on_a_fold=True)
    points = {line.get_label(): line.get_xydata().tolist() for line in axes.lines}
    assert (points["outside"], points["observed"]) == ([[0, 4]], [[2, -0.5]])
