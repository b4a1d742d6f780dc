"""The first stage: a file's bytes, in any format, as a grid of cells."""
