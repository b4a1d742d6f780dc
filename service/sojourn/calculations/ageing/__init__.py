"""Manton, Stallard and Singer's (1994) models of ageing in continuous states."""
