"""Long statistical checks of the whole package. See docs/validation.md."""
