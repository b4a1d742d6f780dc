"""A test of compression."""
