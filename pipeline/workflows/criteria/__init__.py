"""Figures by which to compare models: log-likelihood, AIC, BIC and the prediction of ties."""
