"""Effects, comparison, tests and selection: functions over a model's estimates."""
