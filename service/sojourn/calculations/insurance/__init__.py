"""Pricing and reserving: the calculations that share a policy, a product and a basis."""
