"""Missing ties, estimated decays and fixed degrees in a run folder, and what follows their fits."""

from contextlib import contextmanager

import pytest

import pipeline
from pipeline.config.load import load_config
from pipeline.workflows.chain import Chain, Clock
from pipeline.workflows.fit.driver import run_fit
from tests.networks import random_arcs, result_in, write_model
from tests.workflows.fit.test_enumerated import CURVED, Sample
from tests.workflows.gof.fits import QUIET, gof_in

pytest_plugins = ["tests.workflows.gof.fits"]

ARCS = random_arcs(60)
ANSWERED = ARCS[ARCS[:, 0] % 4 > 0]  # the column "flag" marks the others
SILENT = {"arcs": ANSWERED, "network": {"non_respondents": "flag"}}
TEAMS = 'edges + mutual + nodematch("team")'
ROUGH = ("tolerance=0.2", "max_t_ratio=0.2", "chains=2")
CASES = {
    "missing, on folds": SILENT | {"model": {"terms": TEAMS}, "estimation": {"folds": 4}},
    "out-degrees": {"model": {"terms": TEAMS}, "constraints": {"formula": "~odegrees"}},
    "degrees": {"model": {"terms": TEAMS}, "constraints": {"formula": "~degrees"}},
    "curved": None,
}


@contextmanager
def time_for_one_segment():
    """By the clock, a quick machine would finish the fit."""
    completed = Chain.completed
    with pytest.MonkeyPatch.context() as patch:

        def then_time_is_up(chain, result):
            completed(chain, result)
            patch.setattr(Clock, "is_up", lambda _: True)

        patch.setattr(Chain, "completed", then_time_is_up)
        yield


def test_a_stopped_fit_on_folds_given_the_degrees_blames_no_term(tmp_path, client):
    model = write_model(tmp_path, **CASES["degrees"], estimation={"folds": 4, "max_time": "1h"})
    with time_for_one_segment():
        result = run_fit(load_config(model), tmp_path / "out", QUIET, client=client)
    assert (result["finished"], result["verdict"]) == (False, "not_converged")
    said = " ".join(result["reasons"])
    assert "No chain has run far enough" in said
    assert "no finite maximum" not in said


@pytest.mark.parametrize("case", CASES)
def test_a_resumed_fit_is_the_same_and_its_model_is_simulated(tmp_path, client, case):
    keys, out = CASES[case], tmp_path / "out"
    model = write_model(tmp_path, **keys) if keys else Sample(tmp_path, CURVED, False).model

    def run(folder, *changes):
        config = load_config(model, [f"estimation.{key}" for key in (*ROUGH, *changes)])
        return run_fit(config, folder, QUIET, client=client)

    unbroken = run(tmp_path / "unbroken")
    with time_for_one_segment():
        cut_short = run(out, "max_time=1h")
    run(out)
    assert not cut_short["finished"]
    assert unbroken["verdict"] == ("composite" if "folds" in case else "converged")
    assert result_in(out)["estimates"] == unbroken["estimates"]

    result = pipeline.load(out)
    rows = result.gof(settings={"gof": {"networks": 40}}, client=client, quiet=True)
    assert gof_in(out)["judged"]
    own = rows[rows["bin"].isin(result.estimates.index)]
    assert len(own) == len(result.estimates)
    assert (abs(own["mean"] - own.observed) <= own.sd + 1e-9).all()
    if "degrees" in case:
        (edges,) = result.simulate(client=client, quiet=True).edges
        assert sorted(edges.source) == sorted(ARCS[:, 0])
        assert (sorted(edges.target) == sorted(ARCS[:, 1])) == (case == "degrees")
        assert len({*map(tuple, ARCS)} & {*map(tuple, edges.to_numpy())}) < len(ARCS) / 2
