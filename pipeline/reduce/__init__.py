"""Batch means, pooling, the verdict and the next stage: pure functions of arrays."""
