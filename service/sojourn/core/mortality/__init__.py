"""The mathematics of one decrement: life tables, prevalence, graduation and forecasts."""
