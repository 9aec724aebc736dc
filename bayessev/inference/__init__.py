"""NUTS and maximum likelihood, both on the one likelihood."""
