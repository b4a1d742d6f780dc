"""A life table by risk factors."""
