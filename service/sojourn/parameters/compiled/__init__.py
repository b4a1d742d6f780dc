"""Models and products as the arrays that the core computes with."""
