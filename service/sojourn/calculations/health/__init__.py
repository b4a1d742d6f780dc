"""Health expectancy from life tables and prevalence."""
