"""numpy's SFC64 generator, with its state as an array that a checkpoint can keep."""

import numpy as np

from ergm_kernels.compiling.jit import inline, int64, uint64

BATCH = 16  # proposals whose uniforms are drawn together; a power of two

# Shifts must be unsigned too: numba turns uint64 mixed with int64 into float64.
_1, _3, _11, _24, _40 = (uint64(n) for n in (1, 3, 11, 24, 40))


def random_state(seed: int, *stream: int) -> np.ndarray:
    """The state of one of a seed's independent streams."""
    generator = np.random.SFC64(np.random.SeedSequence(seed, spawn_key=stream))
    return np.array(generator.state["state"]["state"], dtype=np.uint64)


@inline
def _step(a: int, b: int, c: int, counter: int) -> tuple[int, int, int, int, float]:
    result = a + b + counter
    turned = (c << _24) | (c >> _40)
    return (
        b ^ (b >> _11),
        c + (c << _3),
        turned + result,
        counter + _1,
        int64(result >> _11) * 2.0**-53,
    )


@inline
def uniform(state: np.ndarray) -> float:
    """A uniform number in [0, 1), of 53 bits."""
    state[0], state[1], state[2], state[3], u = _step(state[0], state[1], state[2], state[3])
    return u


@inline
def fill_uniform(state: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` with what `uniform` would give, keeping the state in registers."""
    a, b, c, counter = state[0], state[1], state[2], state[3]
    for k in range(len(out)):
        a, b, c, counter, out[k] = _step(a, b, c, counter)
    state[0], state[1], state[2], state[3] = a, b, c, counter
