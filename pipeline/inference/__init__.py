"""From traces to estimates, a verdict and what to run next: pure functions of arrays."""
