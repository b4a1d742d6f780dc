"""Experience studies: what happened, beside what a basis expected."""
