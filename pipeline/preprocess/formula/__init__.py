"""From the terms and constraints that a user writes to the terms of a model."""
