"""Typed models, tables and products, and their compilation to arrays."""
