"""The graph that chains change, and which of its pairs may change."""
