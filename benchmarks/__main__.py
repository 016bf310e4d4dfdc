"""Run the benchmarks, one after another. Leave the machine alone meanwhile."""

import argparse
import compileall
import json
import math
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as in the command; before numpy is imported

from benchmarks import (
    agreement,
    classrooms,
    comparing,
    covariate,
    coverage,
    earlier,
    hubs,
    incomplete,
    independent,
    million,
    panel,
    pokec,
    published,
    series,
    several,
    small,
    statnet,
    statnet_help,
    threads,
    waiting,
)
from benchmarks.measure import ROOT, Row, run_pipeline
from pipeline.interface.table import columns


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help="default: all that have their peer")
    parser.add_argument("--estimnet", type=_absolute, help="an EstimNetDirected binary")
    parser.add_argument("--ergmx", type=_absolute, help="a Python with ergmx, networkx and pandas")
    parser.add_argument(
        "--models", type=_absolute, nargs="+", help="model files, for ergmx or earlier"
    )
    parser.add_argument("--networks", type=_absolute, help="a folder of public networks, for panel")
    parser.add_argument("--rscript", type=_absolute, help="an Rscript with ergm and jsonlite")
    parser.add_argument("--published", type=_absolute, help="a folder of two papers' data")
    parser.add_argument("--earlier", type=_absolute, help="a clone of another version")
    parser.add_argument("--out", type=_absolute, default=_absolute("results/benchmarks"))
    options = parser.parse_args()
    benchmarks: dict[str, Callable[[Path], Iterator[Row]]] = {
        "segments": small.segments,
        "start-up": small.start_up,
        "simulate": small.many_networks,
        "pokec": lambda folder: pokec.against_estimnet(folder, options.estimnet),
        "fit": pokec.whole_fit,
        "paper-pokec": pokec.published_run,
        "scaling": pokec.against_a_tenth,
        "threads": threads.bounds,
        "million": million.verified,
        "million-folds": million.on_folds,
        "waiting": waiting.driver_load,
        "coverage": lambda folder: coverage.coverage(folder, coverage.EVERY_FOLD),
        "coverage-few": lambda folder: coverage.coverage(folder, coverage.FEW_FOLDS),
        "comparing": comparing.calibration,
        "covariate": covariate.previous_wave,
        "independent": independent.at_size,
        "incomplete": incomplete.coverage,
        "hubs": hubs.given_degrees,
        "hubs-large": hubs.at_100_000_ties,
        "degree-test": hubs.degree_test,
        "waves": series.large,
        "waves-closure": series.with_closure,
        "series": series.coverage,
        "classrooms": classrooms.a_thousand,
        "samples": lambda folder: classrooms.coverage(folder, spread=0.0, studies=200),
        "samples-varying": lambda folder: classrooms.coverage(folder, spread=0.75, studies=40),
        "agreement": agreement.paper_method,
    }
    if options.estimnet:
        benchmarks["paper"] = lambda folder: small.paper_models(folder, options.estimnet)
    if options.rscript:
        benchmarks["statnet"] = lambda folder: statnet.beside_statnet(folder, options.rscript)
        benchmarks["independent-small"] = lambda f: independent.beside_statnet(f, options.rscript)
        benchmarks["tergm"] = lambda f: several.beside(several.TERGM, f, options.rscript)
        benchmarks["ergm-multi"] = lambda f: several.beside(several.ERGM_MULTI, f, options.rscript)
        benchmarks["statnet-help"] = lambda f: statnet_help.formulas_that_run(f, options.rscript)
    if options.published:
        benchmarks["published"] = lambda folder: published.reproduced(folder, options.published)
    if options.earlier:
        models = options.models or [small.SCHOOL, small.KARATE]
        benchmarks["earlier"] = lambda _: earlier.beside_clone(options.earlier, models)
    if options.networks:
        benchmarks["panel"] = lambda f: panel.fitted(f, options.networks, options.earlier)
        benchmarks["panel-degrees"] = lambda f: panel.given_degrees(f, options.networks, False)
        benchmarks["panel-two-paths"] = lambda f: panel.given_degrees(f, options.networks, True)
    if options.ergmx and options.models:
        benchmarks["ergmx"] = lambda f: small.against_ergmx(f, options.models, options.ergmx)
    if unknown := set(options.names) - set(benchmarks):
        parser.error(f"with these options there are {', '.join(benchmarks)}; not {unknown.pop()}")

    for package in ("pipeline", "ergm_kernels"):  # as pip does for us and for the peers
        compileall.compile_dir(ROOT / package, quiet=2)
    run_pipeline("run", small.SCHOOL, options.out / "warm-up", "estimation.max_time=1")
    for name in options.names or benchmarks:
        saved = options.out / name / "rows.json"
        if options.names or not saved.exists():  # so that the whole set can be resumed
            saved.parent.mkdir(parents=True, exist_ok=True)
            saved.write_text(json.dumps(list(map(_announced, benchmarks[name](saved.parent)))))
        cells = [_cells(Row(*row)) for row in json.loads(saved.read_text())]
        print(columns([name, "ours", "other", "", "ratio"], cells, left=(0, 3)), "\n", flush=True)


def _absolute(path: str) -> Path:
    return Path(path).absolute()


def _announced(row: Row) -> Row:
    """Show a row as it comes, since a benchmark may take an hour, or be stopped."""
    print(*_cells(row), sep="  ", file=sys.stderr, flush=True)
    return row


def _cells(row: Row) -> list[str]:
    if row.other is None or math.isnan(row.other):
        return [row.work, f"{row.ours:,.6g}", "", row.unit, ""]
    return [
        row.work,
        f"{row.ours:,.6g}",
        f"{row.other:,.6g}",
        row.unit,
        f"{row.ours / row.other:.3g}",
    ]


if __name__ == "__main__":
    main()
