"""Tolerances that several parts share. Those of one method stand beside it."""

ROUNDING = 1e-12
"""What arithmetic may leave of a probability, or of a number of years, that should be zero."""

TYPED_SUM = 1e-9
"""How far chances that were typed as decimals may miss the total that they should have."""

SAME_AGE = 1e-9
"""Years. Ages or times that differ by less were computed as the same."""

NEAR_AGE = 1e-6
"""Years or steps. An age that was typed, such as 65.083333, is on a grid that is this near."""

NEARLY_CERTAIN = 1 - 1e-13
"""The highest chance that is turned into a rate, since certainty has none."""
