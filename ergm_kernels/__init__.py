"""Numerical core: numpy, scipy and numba only. Only `summaries.summarise` is public."""
