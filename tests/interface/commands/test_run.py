"""`run`, `check` and `terms`, as a user types them."""

import csv
import gzip

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from ergm_kernels.terms import TERM_KINDS
from pipeline.config.load import load_config
from pipeline.errors import InputError
from pipeline.preprocess.formula.spelling import usage
from pipeline.preprocess.model.declared import terms_of
from tests.fits import fit
from tests.networks import TERMS, command, random_arcs, result_in, write_model
from tests.recount import matrix, recount
from tests.references import ROOT

TYPED = ["arc", "Reciprocity", "AT-T(1.5)", "Matching(team)", "Diff(age)"]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    model = write_model(folder, TYPED, model={"fixed": {"Diff(age)": 0.01}})
    done = command("run", model, "--out", folder / "out")
    assert done.returncode == 0, done.stderr
    return model, folder / "out", done


def test_the_table_goes_to_standard_output_and_progress_to_standard_error(run):
    _, _, done = run
    assert all(word in done.stdout for word in [*TYPED, "Verdict: converged", "(fixed)", "***"])
    assert "proposals/s" in done.stderr
    assert "proposals/s" not in done.stdout
    assert "\x1b" not in done.stdout + done.stderr


def test_the_files_keep_their_contract_and_agree(run):
    _, out, _ = run
    table, result = pd.read_csv(out / "estimates.csv", engine="pyarrow"), result_in(out)
    assert list(table) == "term estimate se mc_se z p lower upper t_ratio observed".split()  # noqa: SIM905
    assert table.term.tolist() == TYPED
    assert table.estimate.iloc[-1] == 0.01
    free = table.iloc[:-1]
    assert free.se.tolist() == np.sqrt(np.diag(result["covariance"]))[:-1].tolist()
    assert free.p.to_numpy() == pytest.approx(2 * stats.norm.sf(abs(free.estimate / free.se)))
    assert free.upper.to_numpy() == pytest.approx(stats.norm.ppf(0.975, free.estimate, free.se))
    assert table.observed[2] == pytest.approx(
        recount("AltKTrianglesT", matrix(60, random_arcs(60)), 1.5)
    )
    assert (result["network"]["nodes"], result["network"]["edges"]) == (60, len(random_arcs(60)))
    assert len({chain["estimates"][0] for chain in result["chains"]}) == 4
    assert all(0 < chain["accepted"] < chain["proposals"] for chain in result["chains"])


def test_xarray_opens_the_traces_whose_mean_is_the_estimate(run):
    _, out, _ = run
    theta = xr.open_datatree(out / "traces.zarr", engine="zarr", consolidated=False).posterior.theta
    assert theta.dims == ("chain", "draw", "term")
    assert theta.term.values.tolist() == TYPED
    per_chain = [chain["estimates"] for chain in result_in(out)["chains"]]
    assert theta.mean("draw").values == pytest.approx(np.array(per_chain))


def test_a_fit_in_memory_gives_the_same_numbers(run):
    model, out, _ = run
    assert fit(model).estimate.tolist() == [
        row["estimate"] for row in result_in(out)["estimates"][:-1]
    ]


def test_a_model_with_no_estimate_exits_2_and_leaves_nothing(tmp_path):
    model = write_model(tmp_path, [*TERMS, "Mismatching(team)"])
    done = command("run", model, "--out", tmp_path / "out")
    assert done.returncode == 2
    assert "Mismatching(team) are linearly dependent" in done.stderr
    assert not (tmp_path / "out").exists()


def test_pokec_toml_reads_snaps_layout_and_check_counts_what_it_dropped(tmp_path):
    arcs = np.r_[random_arcs(60), [(60, k) for k in range(60)]] + 1
    lines = [f"{i}\t{j}\n" for i, j in [*arcs, (3, 3), arcs[0]]]
    (tmp_path / "arcs.gz").write_bytes(gzip.compress("".join(lines).encode()))
    people = [
        [
            k,
            1,
            50,
            k % 2,
            "null" if k == 5 else f"kraj, {k % 3}",
            "x",
            "y",
            k % 10,
            '"tall',
            *["null"] * 50,
            "",
        ]
        for k in range(61, 0, -1)
    ]
    text = "".join("\t".join(map(str, row)) + "\n" for row in people)
    (tmp_path / "people.gz").write_bytes(gzip.compress(text.encode()))
    files = [f"network.edges={tmp_path / 'arcs.gz'}", f"network.nodes={tmp_path / 'people.gz'}"]
    done = command(
        "check", "pokec.toml", "--out", tmp_path, "--set", *files, "preprocess.max_degree=30"
    )
    assert done.returncode == 0, done.stderr
    for words in (
        "1 loop and 1 repeated arc",
        "1 hub and 60 arcs",
        "age: continuous, 6 missing",
        "Memory",
    ):
        assert words in done.stdout
    with (tmp_path / "statistics.csv").open() as file:
        observed = {row["term"]: float(row["observed"]) for row in csv.DictReader(file)}
    age = np.where(np.arange(1, 61) % 10, np.arange(1, 61) % 10, np.nan)
    assert len(observed) == 16
    assert observed["Diff(age)"] == recount("Diff", matrix(60, random_arcs(60)), a=age)


def test_terms_lists_every_term():
    listed = command("terms").stdout
    assert all(usage(kind) in listed and kind.meaning in listed for kind in TERM_KINDS.values())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("estimation.chain=2", "unknown key estimation.chain. Did you mean 'chains'"),
        ("estimaton.seed=2", "Did you mean 'estimation'"),
        ("model.max_degree=2", r"belongs in \[preprocess\]"),
        ("estimation.chains=0", "estimation.chains is '0', but should be greater"),
        ("estimation.max_time=soon", "estimation.max_time: 'soon' is not a duration"),
        ("estimation.paper.sampler=ifd", 'need method = "paper"'),
        ("seed=2", "write section.key=value"),
        ("model.terms=['Arc', 'Reciprocty']", "Did you mean 'Reciprocity'"),
        ("model.terms=['AltInStars(1)']", "greater than 1"),
        ("model.terms=['Matching']", "needs a categorical node attribute"),
        ("model.terms=['Arc(2)']", "takes nothing in brackets"),
        ("model.terms=['Arc, Reciprocity']", "each term in its own quotes"),
        ("model.terms=[]", "model.terms is missing or empty"),
    ],
)
def test_a_bad_setting_is_named(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        terms_of(load_config(write_model(tmp_path), [change]))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_model_file_saved_by_notepad_is_read(tmp_path, encoding):
    path = tmp_path / "model.toml"
    path.write_bytes('[model]\r\nterms = ["Matching(région)"]\r\n'.encode(encoding))
    assert load_config(path).model.terms == ["Matching(région)"]


def test_the_example_finds_its_true_parameters():
    example = ROOT / "examples" / "school" / "model.toml"
    result = fit(example, "estimation.tolerance=0.15", "estimation.max_t_ratio=0.2")
    assert result.verdict == "converged"
    assert (abs(result.estimate - load_config(example).simulate.theta) < 3 * result.data_se).all()
