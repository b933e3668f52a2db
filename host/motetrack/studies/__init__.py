"""Monte Carlo studies: methods side by side, on the same fields and the same noise."""
