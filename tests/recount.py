"""Every statistic by its definition, on a dense matrix. It shares no code with the kernels."""

import itertools

import numpy as np


def recount(name, x, lam=2.0, a=None, directed=True):
    """The statistic of adjacency matrix `x`, symmetric when undirected, with attribute `a`."""
    x = np.asarray(x, float)
    r, off = 1 - 1 / lam, 1 - np.eye(len(x))
    ties = x if directed else np.triu(x)
    mutual = np.triu(x * x.T)
    sent, received = x.sum(1), x.sum(0)
    paths, senders, receivers = x @ x * off, x.T @ x * off, x @ x.T * off
    a = np.zeros(len(x)) if a is None else np.asarray(a, float)
    u, v = a[:, None], a[None, :]
    known = ~np.isnan(u + v)

    def f(k):
        return lam * (1 - r**k)

    def h(d):
        return (lam**2 * (r**d - 1 + d / lam)).sum()

    return {
        "Arc": x.sum,
        "Edge": ties.sum,
        "Reciprocity": mutual.sum,
        "Isolates": lambda: (sent + received == 0).sum(),
        "AltInStars": lambda: h(received),
        "AltOutStars": lambda: h(sent),
        "AltStars": lambda: h(sent),
        "AltKTrianglesT": lambda: (x * f(paths)).sum(),
        "AltKTrianglesC": lambda: (x * f(paths.T)).sum(),
        "AltKTrianglesD": lambda: (x * f(senders)).sum(),
        "AltKTrianglesU": lambda: (x * f(receivers)).sum(),
        "AltKTriangles": lambda: (ties * f(paths)).sum(),
        "AltTwoPaths": lambda: f(paths).sum() / 2,
        "AltTwoPathsT": lambda: f(paths).sum(),
        "AltTwoPathsD": lambda: f(senders).sum() / 2,
        "AltTwoPathsU": lambda: f(receivers).sum() / 2,
        "AltTwoPathsTD": lambda: f(paths).sum() / 2 + f(senders).sum() / 4,
        "Sender": lambda: (x * u).sum(),
        "Receiver": lambda: (x * v).sum(),
        "Interaction": lambda: (ties * u * v).sum(),
        "Matching": lambda: (ties * (u == v)).sum(),
        "Mismatching": lambda: (ties * (u != v) * known).sum(),
        "MatchingReciprocity": lambda: (mutual * (u == v)).sum(),
        "MismatchingReciprocity": lambda: (mutual * (u != v) * known).sum(),
        "ContinuousSender": lambda: np.nansum(x * u),
        "ContinuousReceiver": lambda: np.nansum(x * v),
        "Diff": lambda: np.nansum(ties * abs(u - v)),
    }[name]()


def matrix(n_nodes, arcs, directed=True):
    x = np.zeros((n_nodes, n_nodes))
    for i, j in arcs:
        x[i, j] = 1
    return x if directed else np.maximum(x, x.T)


def possible_ties(n_nodes, network="directed", n_first_mode=0):
    if network == "bipartite":
        return list(itertools.product(range(n_first_mode), range(n_first_mode, n_nodes)))
    choose = itertools.permutations if network == "directed" else itertools.combinations
    return list(choose(range(n_nodes), 2))
