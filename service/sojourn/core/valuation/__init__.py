"""Present values of contracts. Time is in years since issue, and living states come first."""
