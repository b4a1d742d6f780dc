"""A product as legs that can be valued, with what each of its terms brings about."""
