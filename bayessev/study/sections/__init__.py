"""The analyses that a study file can ask for, each a section of that file."""
