"""Markov chains on graphs: proposals, the accept loop and the updates of θ."""
