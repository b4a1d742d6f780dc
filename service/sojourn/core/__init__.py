"""The mathematics: arrays in, arrays out, with no I/O and no state."""
