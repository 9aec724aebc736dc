"""The bayessev command."""
