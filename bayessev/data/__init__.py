"""Files to a clean DataFrame: reading, joining, recoding and outcome levels."""
