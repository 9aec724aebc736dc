"""What is timed. Each function runs in a process of its own and returns its figures."""
