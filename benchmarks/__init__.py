"""Speed and memory beside other software. See README.md."""
