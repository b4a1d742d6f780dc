"""Mortality tables: their layouts, and the proof of each reading from the file itself."""
