"""The figures, as PNG."""
