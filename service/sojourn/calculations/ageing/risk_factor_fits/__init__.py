"""A risk-factor fit."""
