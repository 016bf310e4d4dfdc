"""The Python API. Its public names are those in `pipeline.__all__`."""
