"""A fitted model's parameter draws, and its probabilities and log-likelihood on any data."""
