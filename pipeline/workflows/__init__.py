"""Fit, simulate, study, gof and describe: each builds its tasks from the packages below it."""
