"""From a network and named terms to what the chains need, or to a refusal."""
