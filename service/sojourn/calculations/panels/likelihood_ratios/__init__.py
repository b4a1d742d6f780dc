"""A likelihood ratio test."""
