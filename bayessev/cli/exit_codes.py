"""What the command's exit status means."""

FAILED = 1
BAD_INPUT = 2
NOT_CONVERGED = 3
