"""A policy on a basis: its request, its lives and their rates, and doubts about them."""
