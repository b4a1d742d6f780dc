"""The analysis of change between two valuations of a portfolio."""
