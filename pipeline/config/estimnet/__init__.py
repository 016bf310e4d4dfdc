"""Reading EstimNetDirected's configs."""
