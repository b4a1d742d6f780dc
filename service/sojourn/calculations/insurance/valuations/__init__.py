"""A valuation."""
