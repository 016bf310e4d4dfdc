"""`report.html` and its figures, made from a run's folder alone."""
