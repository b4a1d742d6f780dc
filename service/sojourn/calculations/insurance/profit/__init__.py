"""The profit test."""
