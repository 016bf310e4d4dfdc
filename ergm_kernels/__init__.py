"""Numerical core: numpy, scipy and numba only. Internal; the public interface is `pipeline`."""
