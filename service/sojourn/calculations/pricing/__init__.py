"""From a price to a rate manual, and from a manual to quotes."""
