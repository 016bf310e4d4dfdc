"""Fitting each network by itself, and pooling."""

import html

import numpy as np
import pandas as pd
import pytest
from scipy.special import logit

import pipeline
from ergm_kernels.counting.statistics import statistics
from pipeline.interface.api.inputs import Data, configured
from pipeline.preprocess.graph import problem_task
from pipeline.preprocess.model.splitting import each_network
from pipeline.reduce.samples.random_effects import random_effects
from tests.workflows.samples.rooms import NAMES, NODES, PAIRS, fitted

pytest_plugins = ["tests.workflows.gof.fits"]

EMPTY, UNMIXED = NAMES[0], NAMES[3]
NO_TIE = (PAIRS["room"] == EMPTY) | (PAIRS["room"] == UNMIXED) & ~PAIRS["same"]
FAULTY = PAIRS.assign(tied=PAIRS["tied"] & ~NO_TIE)
APART = {"how": pipeline.meta, "estimation": {"closed_form": True}}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("meta")


@pytest.fixture(scope="module")
def meta(client, folder):
    return fitted(client, FAULTY, out=folder, **APART)


def test_each_network_has_its_own_closed_form_and_those_are_pooled(meta):
    kept = PAIRS[~PAIRS["room"].isin([EMPTY, UNMIXED])]
    cells = kept.groupby(["room", "same"])["tied"].agg(["mean", "size"])
    odds = logit(cells["mean"]).unstack()
    variances = (1 / (cells["size"] * cells["mean"] * (1 - cells["mean"]))).unstack()
    own = (odds[True] - odds[False]).to_numpy(), np.sqrt(variances.sum(axis=1)).to_numpy()
    found = meta.fits.dropna().query("term == 'nodematch.girl'")
    assert found[["estimate", "se"]].to_numpy() == pytest.approx(np.c_[own], rel=1e-3)
    pooled = meta.estimates.loc["nodematch.girl"].to_dict()
    assert pooled == pytest.approx(random_effects(*own), rel=0.01, abs=1e-6)
    assert (meta.estimates["q_p"] < 0.05).tolist() == [True, False]


def test_a_network_that_fails_is_named_wherever_the_pooled_figures_go(meta, folder):
    assert list(meta.left_out) == [EMPTY, UNMIXED]
    assert "no arcs" in meta.left_out[EMPTY]
    tables = [pipeline.table(meta, form) for form in ("markdown", "latex", "html", "csv")]
    for text in (repr(meta), meta._repr_html_(), (folder / "meta.html").read_text(), *tables):
        words = " ".join(html.unescape(text).replace("\\:", ":").split())
        assert f"leave out 2 of 12 networks, which gave no estimate: {EMPTY} and {UNMIXED}" in words
    written = pd.read_csv(folder / "meta.csv")
    assert set(written["left_out"]) == {f"'{EMPTY}; {UNMIXED}"}
    assert set(written["caveats"]) == {"left_out"}
    assert "(2 left out)" in (folder / "meta_figures" / "forest-1.svg").read_text()


def test_the_same_call_fits_only_what_is_undone(meta, client, folder):
    first, *others = sorted(folder.glob("work/meta/*/[1-9].json"))
    first.unlink()
    written = [path.stat().st_mtime_ns for path in others]
    assert fitted(client, FAULTY, out=folder, **APART).details == meta.details
    assert [path.stat().st_mtime_ns for path in others] == written
    with pytest.raises(pipeline.InputError, match="different data"):
        fitted(client, out=folder, **APART)


def test_too_little_to_pool_is_refused(client):
    with pytest.raises(pipeline.NoEstimateError, match="Only 1 of 12 networks"):
        fitted(client, PAIRS.assign(tied=PAIRS["tied"] & (PAIRS["room"] == "l")), **APART)
    with pytest.raises(pipeline.InputError, match="needs a sample of networks"):
        pipeline.meta(PAIRS.iloc[:5, 1:3], "edges", directed=False, quiet=True)


def test_a_network_taken_from_the_sample_is_as_if_it_had_been_read_alone():
    terms = 'edges + isolates + gwesp(0.5, fixed=TRUE) + edgecov("far") + absdiff("girl")'
    hidden = ~PAIRS["tied"] & (PAIRS.index % 9 == 0)

    def problem(room=None):
        def rows(table, *columns):
            table = table[["room", *columns]]
            return table[table["room"] == room].drop(columns="room") if room else table

        far = PAIRS.assign(weight=PAIRS.index % 7)
        data = Data(
            rows(PAIRS[PAIRS["tied"]], "source", "target"),
            rows(NODES, "id", "girl"),
            False,
            {"far": rows(far[far["weight"] > 3], "source", "target", "weight")},
            rows(PAIRS[hidden], "source", "target"),
            None if room else "room",
            None,
        )
        config, source = configured("fit", data, None, {"model": {"terms": terms}})
        return problem_task(config, source).compute(scheduler="sync")[0]

    part, alone = list(each_network(problem()))[2], problem(NAMES[2])
    counts = [statistics(one.ties.graph(), one.model) for one in (part, alone)]
    assert counts[0] == pytest.approx(counts[1])
    assert part.rules.unobserved.tolist() == alone.rules.unobserved.tolist()
    assert part.model.list_items.tolist() == alone.model.list_items.tolist()
