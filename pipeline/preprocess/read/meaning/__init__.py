"""Which rows are ties, and which way they run."""
