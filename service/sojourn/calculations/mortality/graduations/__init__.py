"""A graduation."""
