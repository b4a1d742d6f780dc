"""Estimating multistate models from panels."""
