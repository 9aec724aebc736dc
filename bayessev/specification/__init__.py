"""Frozen descriptions of a model. They hold no data and no fitted state."""
