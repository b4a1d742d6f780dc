"""A rate review."""
