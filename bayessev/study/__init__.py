"""A TOML study file to a run."""
