"""Goodness of fit: networks simulated from a fit, against the observed one."""
