"""Numerical core: numpy and numba only. Internal; the public interface is `pipeline`."""
