"""From a price to a rate manual."""
