"""Quotes from a rate manual."""
