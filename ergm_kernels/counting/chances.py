"""The chance of each state of a dyad, given the rest of the graph."""

import math

import numpy as np

from ergm_kernels.compiling.jit import kernel


@kernel
def log_chances(changes: np.ndarray, possible: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """Take (choices, states, dyads, terms) to (choices, 1 + states, dyads), the empty one first."""
    logs = np.empty(possible.shape)
    n_choices, n_states, n_dyads = possible.shape
    for choice in range(n_choices):
        for dyad in range(n_dyads):
            most, total = -np.inf, 0.0
            for state in range(n_states):
                odds = 0.0 if possible[choice, state, dyad] else -np.inf
                for term in range(len(theta) if state else 0):
                    odds += changes[choice, state - 1, dyad, term] * theta[term]
                logs[choice, state, dyad], most = odds, max(most, odds)
            for state in range(n_states):
                logs[choice, state, dyad] -= most
                total += math.exp(logs[choice, state, dyad])
            total = math.log(total)
            for state in range(n_states):
                logs[choice, state, dyad] -= total
    return logs
