"""Fits on folds of the pairs, which maximise a composite likelihood."""
