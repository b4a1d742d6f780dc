"""A population projection."""
