"""Write a made-up network in the layout of SNAP's Pokec files, and of their size.

It is drawn from no ERGM, so it has no true parameters. It is for trying out time and memory.
"""

import argparse
import gzip
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

POKEC_NODES = 1_632_803
EDGES, PROFILES = "soc-pokec-relationships.txt.gz", "soc-pokec-profiles.txt.gz"
_REGIONS, _HUBS, _COLUMNS = 187, 20, 59


def write_stand_in(folder: Path, n_nodes: int = POKEC_NODES, seed: int = 1) -> None:
    rng = np.random.default_rng(seed)
    sizes = 1 / np.arange(5, 5 + _REGIONS)
    region = rng.choice(_REGIONS, n_nodes, p=sizes / sizes.sum())
    age = (13 + rng.gamma(2.5, 5, n_nodes)).astype(int)
    arcs = _directed(_friendships(region * 100 + age + rng.normal(0, 4, n_nodes), rng), rng) + 1
    folder.mkdir(parents=True, exist_ok=True)
    _write(folder / EDGES, [arcs[:, 0], arcs[:, 1]])

    order = rng.permutation(n_nodes)
    regions = pa.array([f"county {k // 24} - town {k}" for k in range(_REGIONS)])
    date = pa.repeat("2012-05-25 11:20:00.0", n_nodes)
    columns = [
        order + 1,
        rng.integers(2, size=n_nodes),
        rng.integers(101, size=n_nodes),
        rng.integers(2, size=n_nodes),
        regions.take(region[order]),
        date,
        date,
        np.where(rng.random(n_nodes) < 0.3, 0, age[order]),
    ]
    _write(folder / PROFILES, columns + [pa.repeat("null", n_nodes)] * (_COLUMNS - len(columns)))


def _friendships(place: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each node gets a skewed number of tie ends. Most are joined to one nearby in `place`."""
    n_nodes = len(place)
    wanted = np.minimum(rng.negative_binomial(0.6, 0.029, n_nodes), 300) + 1
    ends = np.repeat(np.argsort(place).astype(np.int32), wanted)
    is_near = rng.random(len(ends)) < 0.7
    near = ends[is_near]
    near = near[np.argsort(np.arange(len(near)) + rng.normal(0, 6000, len(near)))]
    ends = np.r_[near, rng.permutation(ends[~is_near])]
    pairs = ends[: len(ends) // 2 * 2].reshape(-1, 2)
    # Two ties from one node, side by side once sorted, are closed into a triangle.
    pairs = rng.permutation(pairs)
    pairs = pairs[np.argsort(pairs[:, 0], kind="stable")]
    closed = np.flatnonzero((pairs[1:, 0] == pairs[:-1, 0]) & (rng.random(len(pairs) - 1) < 0.3))
    # Some fans have no other tie, so removing the hubs leaves isolates, as in the real network.
    hubs = np.repeat(rng.choice(n_nodes, _HUBS, replace=False), min(3000, n_nodes // 2))
    fans = rng.integers(n_nodes, size=len(hubs))
    ties = np.r_[pairs, np.c_[pairs[closed, 1], pairs[closed + 1, 1]]]
    return np.r_[ties[~np.isin(ties, fans[::300]).any(axis=1)], np.c_[fans, hubs]]


def _directed(pairs: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    way = rng.random(len(pairs))
    arcs = np.r_[pairs[way < 0.69], pairs[way > 0.31, ::-1]].astype(np.int64)
    keys = np.sort((arcs[:, 0] << 32 | arcs[:, 1])[arcs[:, 0] != arcs[:, 1]])
    keys = keys[np.r_[True, keys[1:] != keys[:-1]]]
    return np.c_[keys >> 32, keys & 0xFFFFFFFF]


def _write(path: Path, columns: list[pa.Array | np.ndarray]) -> None:
    table = pa.table({str(k): column for k, column in enumerate(columns)})
    plain = pyarrow.csv.WriteOptions(include_header=False, delimiter="\t", quoting_style="none")
    partial = path.with_suffix(".partial")
    with gzip.open(partial, "wb", compresslevel=3) as file:
        pyarrow.csv.write_csv(table, file, plain)
    partial.replace(path)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.stand_in", description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--nodes", type=int, default=POKEC_NODES)
    options = parser.parse_args()
    if options.nodes < 100:
        parser.error("--nodes must be 100 or more")
    if existing := [name for name in (EDGES, PROFILES) if (options.folder / name).exists()]:
        parser.error(f"{options.folder / existing[0]} exists already; give another folder")
    write_stand_in(options.folder, options.nodes)
