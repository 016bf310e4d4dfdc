"""Meta-analysis: fit each network of a sample by itself, and pool the estimates."""
