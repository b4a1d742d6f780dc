"""Exposure to risk, and what the events in it say of a basis."""
