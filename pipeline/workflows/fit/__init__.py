"""A fit, from the files to the verdict."""
