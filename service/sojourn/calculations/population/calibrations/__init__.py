"""A calibration to prevalence."""
