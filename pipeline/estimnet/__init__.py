"""EstimNetDirected's config files, and the output files that its R scripts read."""
