"""A book's policies at later dates: where they may be, and what rate increases do to them."""
