"""What one cell says: a number, a date, an age, a unit or a name. Every stage uses these."""
