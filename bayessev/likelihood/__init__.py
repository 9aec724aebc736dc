"""Predictors to probabilities, log-likelihoods and gradients: every model's maths."""
