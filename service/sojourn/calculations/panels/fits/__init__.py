"""A panel fit."""
