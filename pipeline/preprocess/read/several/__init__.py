"""Several networks, each of which the reader of one reads."""
