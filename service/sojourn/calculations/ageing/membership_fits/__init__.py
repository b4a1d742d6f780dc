"""A membership fit."""
