"""Graduating and forecasting tables of rates."""
