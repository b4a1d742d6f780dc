"""The result tables of a likelihood ratio test."""

from sojourn.calculations.engine.tables import Row


class LikelihoodRatio(Row):
    """Whether the larger model's further parameters are needed."""

    statistic: float
    """The fall in -2 log likelihood."""
    degrees_of_freedom: int
    """The further free parameters."""
    p_value: float
    """The chance of so large a fall if the smaller model is true, from the chi-squared law."""
    aic_change: float
    """The larger model's AIC less the smaller's."""
