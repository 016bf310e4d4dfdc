"""Drawing networks from a model with known parameters."""
