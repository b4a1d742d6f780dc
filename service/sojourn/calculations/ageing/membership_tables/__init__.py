"""A life table by profiles."""
