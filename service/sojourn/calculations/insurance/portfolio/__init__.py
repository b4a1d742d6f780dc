"""Valuing a whole file of policies."""
