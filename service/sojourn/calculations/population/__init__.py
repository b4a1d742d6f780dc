"""Projecting a population by age and state."""
