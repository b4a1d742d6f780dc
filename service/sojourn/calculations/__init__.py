"""One module for each calculation, and the machinery that they share in `engine`."""
