"""How far and by which method each leg is solved, and what follows from their values."""
