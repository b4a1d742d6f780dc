"""What every calculation shares: its definition, scenarios, warnings and result tables."""
