"""numpy's SFC64 generator, with its state as an array that a checkpoint can keep."""

import numpy as np

from ergm_kernels.jit import inline

# Shifts must be unsigned too: numba turns uint64 mixed with int64 into float64.
_1, _3, _11, _24, _40 = (np.uint64(n) for n in (1, 3, 11, 24, 40))


def random_state(seed: int, *stream: int) -> np.ndarray:
    """The state of one of a seed's independent streams."""
    generator = np.random.SFC64(np.random.SeedSequence(seed, spawn_key=stream))
    return np.array(generator.state["state"]["state"], dtype=np.uint64)


@inline
def uniform(state: np.ndarray) -> float:
    """A uniform number in [0, 1), of 53 bits."""
    a, b, c, counter = state[0], state[1], state[2], state[3]
    result = a + b + counter
    state[0] = b ^ (b >> _11)
    state[1] = c + (c << _3)
    state[2] = ((c << _24) | (c >> _40)) + result
    state[3] = counter + _1
    return np.int64(result >> _11) * 2.0**-53
