"""Markov models in the array form `[..., step, from, to]`, with row vectors throughout."""
