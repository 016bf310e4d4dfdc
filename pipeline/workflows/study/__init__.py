"""Simulation studies: draw networks from known parameters, fit each, and score the fits."""
