"""The public classes and functions: thin fronts on the other layers."""
