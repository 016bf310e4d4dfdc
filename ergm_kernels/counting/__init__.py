"""The statistics of a graph, and how toggling an arc changes them."""
