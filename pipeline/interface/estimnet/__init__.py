"""Writing EstimNetDirected's output files."""
