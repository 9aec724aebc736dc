"""A specification and a DataFrame to matrices: formulas, merged rows and checks."""
