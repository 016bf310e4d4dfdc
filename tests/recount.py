"""Every statistic by its definition, on a dense matrix. It shares no code with the kernels."""

import itertools
import math

import networkx
import numpy as np
from scipy.special import comb


def recount(name, x, number=2.0, a=None, directed=True, n_first_mode=0, more=()):
    """The statistic of adjacency matrix `x`, symmetric when undirected.

    `a` is the term's attribute and `more` its further ones.
    """
    x, a = np.asarray(x, float), np.zeros(len(x)) if a is None else a
    first = np.arange(len(x)) < n_first_mode
    if name.startswith("Bipartite"):
        return _two_mode(name[9:-1], x, first if name[-1] == "A" else ~first, number, a)
    if name in ("JaccardSimilarity", "edgecov") or more:
        values = _pair_values(name, a, more, either_way=not directed and not n_first_mode)
        return np.nansum((x if directed else np.triu(x)) * values)
    if name[0].islower():
        return _statnet(name, x, number, a, directed, n_first_mode)
    return _one_mode(name, x, number, np.asarray(a, float), directed)


def _f(k, lam):
    return lam * (1 - (1 - 1 / lam) ** k)


def _h(d, lam):
    return (lam**2 * ((1 - 1 / lam) ** d - 1 + d / lam)).sum()


def _cycles_through(x):
    return comb(x @ x * (1 - np.eye(len(x))), 2).sum(1)


def _one_mode(name, x, lam, a, directed):
    off, loops = 1 - np.eye(len(x)), x.diagonal()
    ties, y = x if directed else np.triu(x), x * off
    mutual = np.triu(y * y.T)
    sent, received = x.sum(1), x.sum(0)
    paths, senders, receivers = y @ y * off, y.T @ y * off, y @ y.T * off
    u, v = a[:, None], a[None, :]
    differ = (u != v) & ~np.isnan(u + v)
    mixed_paths = (y * differ) @ y

    def f(k):
        return _f(k, lam)

    return {
        "Arc": x.sum,
        "Edge": ties.sum,
        "Reciprocity": mutual.sum,
        "Isolates": lambda: (sent + received == 0).sum(),
        "Sink": lambda: ((received > 0) & (sent == 0)).sum(),
        "Source": lambda: ((sent > 0) & (received == 0)).sum(),
        "InTwoStars": lambda: comb(received, 2).sum(),
        "OutTwoStars": lambda: comb(sent, 2).sum(),
        "TwoStars": lambda: comb(sent, 2).sum(),
        "AltInStars": lambda: _h(received, lam),
        "AltOutStars": lambda: _h(sent, lam),
        "AltStars": lambda: _h(sent, lam),
        "IsolateEdges": lambda: (ties * np.outer(sent == 1, sent == 1)).sum(),
        "Loop": loops.sum,
        "LoopInteraction": lambda: loops @ y @ loops,
        "TwoPaths": lambda: paths.sum() / (1 if directed else 2),
        "TransitiveTriangles": lambda: (y * paths).sum(),
        "CyclicTriangles": lambda: np.trace(y @ y @ y) / 3,
        "ThreePaths": lambda: (ties * np.outer(sent - 1, sent - 1)).sum(),
        "FourCycles": lambda: _cycles_through(y).sum() / 4,
        "FourCyclesNodePower": lambda: (_cycles_through(y) ** (1 / lam)).sum(),
        "AltKTrianglesT": lambda: (y * f(paths)).sum(),
        "AltKTrianglesC": lambda: (y * f(paths.T)).sum(),
        "AltKTrianglesD": lambda: (y * f(senders)).sum(),
        "AltKTrianglesU": lambda: (y * f(receivers)).sum(),
        "AltKTriangles": lambda: (ties * f(paths)).sum(),
        "AltTwoPaths": lambda: f(paths).sum() / 2,
        "AltTwoPathsT": lambda: f(paths).sum(),
        "AltTwoPathsD": lambda: f(senders).sum() / 2,
        "AltTwoPathsU": lambda: f(receivers).sum() / 2,
        "AltTwoPathsTD": lambda: f(paths).sum() / 2 + f(senders).sum() / 4,
        "Sender": lambda: (x * u).sum(),
        "Receiver": lambda: (x * v).sum(),
        "Activity": lambda: (ties * (u + v)).sum(),
        "Interaction": lambda: (ties * u * v).sum(),
        "Matching": lambda: (ties * (u == v)).sum(),
        "Mismatching": lambda: (ties * differ).sum(),
        "MatchingReciprocity": lambda: (mutual * (u == v)).sum(),
        "MismatchingReciprocity": lambda: (mutual * differ).sum(),
        "MismatchingTransitiveTriad": lambda: (y * differ * mixed_paths).sum(),
        "MismatchingTransitiveTies": lambda: (y * differ * (mixed_paths > 0)).sum(),
        "ContinuousSender": lambda: np.nansum(x * u),
        "ContinuousReceiver": lambda: np.nansum(x * v),
        "Sum": lambda: np.nansum(ties * (u + v)),
        "Diff": lambda: np.nansum(ties * abs(u - v)),
        "DiffReciprocity": lambda: np.nansum(mutual * abs(u - v)),
        "DiffSign": lambda: np.nansum(x * np.sign(u - v)),
        "DiffDirSR": lambda: np.nansum(x * (u - v) * (u > v)),
        "DiffDirRS": lambda: np.nansum(x * (v - u) * (v > u)),
    }[name]()


def _pair_values(name, a, more, either_way):
    if name == "edgecov":
        return a
    if name == "JaccardSimilarity":
        return [
            [0 if None in (s, t) else len(s & t) / len(s | t) if s | t else 1 for t in a] for s in a
        ]
    if name == "MatchingInteraction":
        return np.equal.outer(a, a) & np.equal.outer(more[0], more[0])
    if name == "absdiffcat":
        return abs(a[:, None] - a) == more[0][:, None]
    if name in ("BinaryPairInteraction", "nodemix"):
        return np.maximum(np.outer(a, more[0]), either_way * np.outer(more[0], a))
    if name == "EuclideanDistance":
        points = np.column_stack([a, *more])
        return np.linalg.norm(points[:, None] - points, axis=2)
    north, east = np.radians(a), np.radians(more[0])
    points = np.c_[np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    sines = np.linalg.norm(np.cross(points[:, None], points), axis=2)
    km = 6371 * np.arctan2(sines, points @ points.T)
    return {"GeoDistance": km, "logGeoDistance": np.log(np.where(km > 0, km, 1))}[name]


def _two_mode(stem, x, own, number, a):
    table, d, a = x[own][:, ~own], x.sum(1)[own], np.asarray(a, float)
    shared, shared_by_others = np.triu(table @ table.T, 1), np.triu(table.T @ table, 1)
    u, v = a[own, None], a[None, own]
    others_matching = ((u == v) * (1 - np.eye(len(u)))) @ table
    lone = table @ a[~own] == 1

    def power(k):
        return np.where(k > 0, k**number, 0)

    return {
        "TwoStars": lambda: comb(d, 2).sum(),
        "ThreeStars": lambda: comb(d, 3).sum(),
        "AltStars": lambda: _h(d, number),
        "Isolates": lambda: (d == 0).sum(),
        "AltKCycles": lambda: _f(shared_by_others, number).sum(),
        "AltK4Cycles": lambda: comb(d, 2).sum() - _f(shared_by_others, number).sum(),
        "FourCyclesNodePower": lambda: (_cycles_through(x)[own] ** (1 / number)).sum(),
        "Activity": lambda: d @ a[own],
        "ContinuousActivity": lambda: np.nansum(d * a[own]),
        "TwoPathSum": lambda: np.nansum(shared * (u + v)),
        "TwoPathDiff": lambda: np.nansum(shared * abs(u - v)),
        "TwoPathMatching": lambda: (shared * (u == v)).sum(),
        "TwoPathMismatching": lambda: (shared * (abs(u - v) > 0)).sum(),
        "NodematchAlpha": lambda: ((u == v) * power(shared)).sum(),
        "NodematchBeta": lambda: (table * power(others_matching)).sum() / 2,
        "ExactlyOneNeighbour": lone.sum,
        "TwoPathExactlyOneNeighbour": lambda: (shared * np.outer(lone, lone)).sum(),
    }[stem]()


_SAME_AS = {
    "edges": "Edge",
    "mutual": "Reciprocity",
    "mutual.same": "MatchingReciprocity",
    "twopath": "TwoPaths",
    "ttriple": "TransitiveTriangles",
    "ctriple": "CyclicTriangles",
    "threetrail": "ThreePaths",
    "nodematch": "Matching",
    "nodematch.diff": "Interaction",
    "nodeofactor": "Sender",
    "nodeifactor": "Receiver",
    "nodefactor": "Activity",
    "b1factor": "BipartiteActivityA",
    "b2factor": "BipartiteActivityB",
    "nodeocov": "ContinuousSender",
    "nodeicov": "ContinuousReceiver",
    "nodecov": "Sum",
    "b1cov": "BipartiteContinuousActivityA",
    "b2cov": "BipartiteContinuousActivityB",
    "absdiff": "Diff",
    "transitive": "TransitiveTriangles",
    "m2star": "TwoPaths",
    "altkstar": "AltStars",
    "isolatededges": "IsolateEdges",
    "sender.nodes": "Sender",
    "receiver.nodes": "Receiver",
    "sociality": "Activity",
}


def _statnet(name, x, number, a, directed, split):
    if name in _SAME_AS:
        return recount(_SAME_AS[name], x, number, a, directed, split)
    off, orders = 1 - np.eye(len(x)), 1 if directed else 2
    y, sent = x * off, x.sum(1)

    def weighted(k):
        return (math.exp(number) * (1 - (1 - math.exp(-number)) ** k)).sum()

    by_prefix = {"i": x.sum(0), "o": sent, "": sent, "b1": sent[:split], "b2": sent[split:]}
    for prefix, d in by_prefix.items():
        if name == f"{prefix}degree":
            return (d == number).sum()
        if name == f"{prefix or 'k'}star":
            return comb(d, number).sum()
        if name == f"gw{prefix}degree":
            return weighted(d)
        if name == f"{prefix}degrange":
            return ((number[0] <= d) & (d < number[1])).sum()
        if name == f"{prefix}concurrent":
            return (d > 1).sum()
        if name == f"{prefix}mindegree":
            return (d >= number).sum()
        if name == f"{prefix}degree1.5":
            return (d**1.5).sum()
    mutual = y * y.T
    if name == "simmelianties":
        return (mutual * (mutual @ mutual) > 0).sum()
    if name == "opentriad":
        return (y @ y * (off - y)).sum() / 2
    if name == "concurrentties":
        return np.maximum(sent - 1, 0).sum()
    if name == "intransitive":
        return (y @ y * (off - y)).sum()
    if name == "asymmetric":
        return x.sum() - (y * y.T).sum()
    if name == "cycle":
        graph = networkx.DiGraph(y) if directed else networkx.Graph(y)
        return sum(len(cycle) == number for cycle in networkx.simple_cycles(graph, number))
    if name in _TRIADS or name == "triadcensus":
        census = networkx.triadic_census(networkx.DiGraph(y))
        types = list(census) if directed else ["003", "102", "201", "300"]
        return sum(map(census.get, _TRIADS.get(name) or [types[number]]))
    if name in ("transitiveties", "cyclicalties"):
        return (y * (y @ y if name == "transitiveties" else (y @ y).T) > 0).sum() / orders
    if name == "triangle":
        return (
            (y * (y @ y)).sum() + np.trace(y @ y @ y) / 3 if directed else np.trace(y @ y @ y) / 6
        )
    stem, _, kind = name.partition(".")
    partners = {"": y @ y, "ITP": (y @ y).T, "ISP": y.T @ y, "OSP": y @ y.T}
    partners = (mutual @ mutual if kind == "RTP" else partners[kind]) * off
    counted = {
        "gwesp": partners[y > 0],
        "gwnsp": partners[y + np.eye(len(x)) == 0],
        "gwdsp": partners[off > 0],
        "gwb1dsp": partners[:split, :split][off[:split, :split] > 0],
        "gwb2dsp": partners[split:, split:][off[split:, split:] > 0],
    }
    if stem in counted:
        return weighted(counted[stem]) / orders
    return ((counted[f"gw{stem}"] == number).sum() + _loops_counted(stem, x, number)) / orders


def _loops_counted(stem, x, number):
    """A loop is a tie with no partner."""
    return x.trace() * (number == 0) * {"esp": 1, "nsp": -1}.get(stem, 0)


_TRIADS = {
    "balance": ["102", "300"],
    "simmelian": ["300"],
    "nearsimmelian": ["210"],
}


def matrix(n_nodes, arcs, directed=True):
    x = np.zeros((n_nodes, n_nodes))
    for i, j in arcs:
        x[i, j] = 1
    return x if directed else np.maximum(x, x.T)


def possible_ties(n_nodes, network="directed", n_first_mode=0, loops=False):
    if network == "bipartite":
        return list(itertools.product(range(n_first_mode), range(n_first_mode, n_nodes)))
    choose = itertools.permutations if network == "directed" else itertools.combinations
    return list(choose(range(n_nodes), 2)) + [(i, i) for i in range(n_nodes if loops else 0)]
