"""Running one chain: plans, checkpoints and the task that advances it."""
