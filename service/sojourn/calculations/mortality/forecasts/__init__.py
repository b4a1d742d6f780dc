"""Mortality by age and future year."""
