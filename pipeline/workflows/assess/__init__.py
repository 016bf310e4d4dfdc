"""The command `gof`. It may fit a model again, and a fit uses the simulations of `gof/`."""
