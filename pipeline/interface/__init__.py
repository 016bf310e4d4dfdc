"""What users type and see: the command line, the Python API, live views and the report."""
