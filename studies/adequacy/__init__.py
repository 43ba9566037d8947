"""How often the load cannot be served: sequential Monte Carlo over failures and weather."""
