"""Monte Carlo error of the mean of correlated draws. Arrays are (chains, draws, terms)."""

import numpy as np

FEWEST_DRAWS = 4
_FEWEST_BATCHES, _MOST_BATCHES = 16, 100  # over all chains
_CORRELATION_TIMES_A_BATCH = 10


def batch_means(draws: np.ndarray, count: int) -> np.ndarray:
    """The means of `count` consecutive batches of each chain. Leftover draws go from the start."""
    chains, n, terms = draws.shape
    return draws[:, n % count :].reshape(chains, count, n // count, terms).mean(axis=2)


def fewest_batches(draws: np.ndarray) -> int:
    """An even number of batches a chain: the longest that still give a usable variance."""
    chains, n, _ = draws.shape
    return 2 * min(max(2, -(-_FEWEST_BATCHES // (2 * chains))), n // 2)


def batch_count(draws: np.ndarray) -> int:
    """An even number of batches a chain, each many correlation times long if possible."""
    fewest = fewest_batches(draws)
    affordable = effective_size(draws, fewest).min() / _CORRELATION_TIMES_A_BATCH
    wanted = min(min(affordable, _MOST_BATCHES) / len(draws), draws.shape[1])
    return max(fewest, 2 * int(wanted / 2))


def covariance(values: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """The covariance of all chains' values about their common mean."""
    by_row = None if weights is None else weights.ravel()
    return np.atleast_2d(
        np.cov(values.reshape(-1, values.shape[-1]), rowvar=False, aweights=by_row)
    )


def effective_size(draws: np.ndarray, count: int | None = None) -> np.ndarray:
    """How many independent draws would give as precise a mean, for each term."""
    count = count or batch_count(draws)
    spread = draws.var(axis=(0, 1), ddof=1)
    error = batch_means(draws, count).var(axis=(0, 1), ddof=1) / (len(draws) * count)
    return np.divide(spread, error, out=np.zeros_like(spread), where=error > 0)


def split_r_hat(draws: np.ndarray, aligned: bool = False) -> np.ndarray:
    """Gelman and Rubin's ratio over the halves of all chains; near 1 when they agree.

    Chains that were `aligned` to one mean have lost the variance between them.
    """
    chains, n, terms = draws.shape
    halves = draws[:, n % 2 :].reshape(2 * chains, n // 2, terms)
    within = halves.var(axis=1, ddof=1).mean(axis=0)
    between = halves.mean(axis=1).var(axis=0, ddof=chains if aligned else 1)
    ratio = np.divide(between, within, out=np.full(terms, np.inf), where=within > 0)
    return np.sqrt(1 - 1 / (n // 2) + ratio)
