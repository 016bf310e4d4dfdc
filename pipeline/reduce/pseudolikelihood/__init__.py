"""The maximum pseudo-likelihood estimate, and the variance of its score."""
