"""From a network as it was read to what the model needs."""
